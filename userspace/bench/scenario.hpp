#pragma once

#include <chrono>
#include <cstdint>
#include <string>

#include "common/base/error.hpp"
#include "common/base/histogram.hpp"
#include "common/base/size.hpp"

namespace mpager::bench {

inline constexpr size_t kWorkingSetBytes = 256 * kMiB;
inline constexpr size_t kBudgetBytes = 64 * kMiB;
inline constexpr size_t kWorkingSetPages = kWorkingSetBytes / kPageBytes;
inline constexpr size_t kBudgetPages = kBudgetBytes / kPageBytes;

using Clock = std::chrono::steady_clock;

struct Settings {
  unsigned rounds = 5;
  std::chrono::milliseconds duration{2000};  // of one scenario's timed phase in one round
  std::string policy;                        // empty for the pager's default
};

// One timed phase. It is plain bytes, so that it can come from another process.
struct Measurement {
  Histogram touch_ns;  // one sample for each verified touch
  uint64_t faults = 0;
  Clock::duration elapsed{};
};

// This machine or user cannot run a scenario, which is no fault of mpager's.
class Unavailable : public Error {
 public:
  using Error::Error;
};

struct Scenario {
  const char* name;
  // Throws if a page was read wrongly.
  Measurement (*measure)(const Settings&);
  // Optional. Throws Unavailable or InputError before any time is spent.
  void (*check)(const Settings&) = nullptr;
};

extern const Scenario kKernelMinor;
extern const Scenario kKernelFile;
extern const Scenario kTextbook;
extern const Scenario kTextbookPinned;
extern const Scenario kRun;

}  // namespace mpager::bench

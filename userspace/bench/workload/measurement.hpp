#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "common/base/error.hpp"
#include "common/base/histogram.hpp"
#include "common/base/size.hpp"

namespace mpager::bench {

inline constexpr size_t kWorkingSetBytes = 256 * kMiB;
inline constexpr size_t kBudgetBytes = 64 * kMiB;
inline constexpr size_t kWorkingSetPages = kWorkingSetBytes / kPageBytes;
inline constexpr size_t kBudgetPages = kBudgetBytes / kPageBytes;

using Clock = std::chrono::steady_clock;

inline uint64_t nanoseconds(Clock::duration time) {
  return std::chrono::duration_cast<std::chrono::nanoseconds>(time).count();
}

struct Settings {
  std::chrono::milliseconds duration;  // of the timed phase
  std::string policy;                  // empty for the pager's default
};

// What a timed phase used up. A part that a scenario does not have is zero.
struct Usage {
  uint64_t faults = 0;  // hard ones
  uint64_t soft_faults = 0;
  uint64_t pages_written = 0;
  uint64_t cpu_ns = 0;  // of the program and its pager together
  uint64_t read_ns = 0;
  uint64_t install_ns = 0;
  uint64_t reclaim_ns = 0;
  uint64_t policy_cpu_ns = 0;

  void add(const Usage& after, const Usage& before) {
    for (const auto part :
         {&Usage::faults, &Usage::soft_faults, &Usage::pages_written, &Usage::cpu_ns,
          &Usage::read_ns, &Usage::install_ns, &Usage::reclaim_ns, &Usage::policy_cpu_ns}) {
      this->*part += after.*part - before.*part;
    }
  }
};

// One timed phase. It is plain bytes, so that it can come from another process.
struct Measurement {
  Histogram touch_ns;      // one sample for each verified touch
  uint64_t waited_ns = 0;  // their sum
  Clock::duration elapsed{};
  Usage usage;
  double peak_over_budget = 0;
  double idle_cpu_ns_per_s = 0;
  uint64_t pager_bytes = 0;   // RAM that opening a pager took
  uint64_t region_bytes = 0;  // and that mapping a region took

  void record(Clock::duration touch) {
    touch_ns.record(nanoseconds(touch));
    waited_ns += nanoseconds(touch);
  }
};

// This machine or user cannot run a scenario, which is no fault of mpager's.
class Unavailable : public Error {
 public:
  using Error::Error;
};

// The table that shows a group.
enum class View { kSpeed, kCpu, kPolicy, kIdle, kUntouched };
// What is divided by the baseline's.
enum class Metric { kTouches, kFaults, kCpu };

// Scenarios that are compared with each other.
struct Group {
  const char* name;
  const char* caption;
  View view = View::kSpeed;
  Metric metric = Metric::kTouches;
  unsigned rounds = 2;
  std::chrono::milliseconds duration{500};
};

struct Scenario {
  std::string name;
  const Group* group;
  // Called in a process of its own. Throws if a page was read wrongly.
  std::function<Measurement(const Settings&)> measure;
  std::string baseline;
  // If there are any, that process runs under `mpager run` with these options.
  std::vector<std::string> run_options;
  bool is_default = true;
};

}  // namespace mpager::bench

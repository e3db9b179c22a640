#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>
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
  std::string server_url;              // empty unless the scenario has servers
};

// What a timed phase used up. A part that a scenario does not have is zero.
struct Usage {
  uint64_t faults = 0;  // hard ones; with servers, those that waited for one
  uint64_t soft_faults = 0;
  uint64_t pages_written = 0;
  uint64_t cpu_ns = 0;     // of the program and its pager together
  uint64_t waited_ns = 0;  // in all touches
  uint64_t read_ns = 0;
  uint64_t install_ns = 0;
  uint64_t reclaim_ns = 0;
  uint64_t policy_cpu_ns = 0;
  uint64_t peak_resident_bytes = 0;  // since the pager started, and so never added

  void add(const Usage& after, const Usage& before) {
    for (const auto part : {&Usage::faults, &Usage::soft_faults, &Usage::pages_written,
                            &Usage::cpu_ns, &Usage::waited_ns, &Usage::read_ns, &Usage::install_ns,
                            &Usage::reclaim_ns, &Usage::policy_cpu_ns}) {
      this->*part += after.*part - before.*part;
    }
  }
};

// One timed phase. It is plain bytes, so that it can come from another process.
struct Measurement {
  Histogram touch_ns;  // one sample for each verified touch
  Clock::duration elapsed{};
  Usage usage;
  double peak_over_budget = 0;
  double idle_cpu_ns_per_s = 0;
  double pager_bytes = 0;   // RAM that opening a pager took
  double region_bytes = 0;  // and that mapping a region took
  // The peak RAM of the fullest and the emptiest server over the mean, and the sum over all.
  double fullest_node = 0;
  double emptiest_node = 0;
  double server_bytes = 0;

  // Another program's requests count as faults, and leave no samples.
  uint64_t touches() const { return touch_ns.count() != 0 ? touch_ns.count() : usage.faults; }
  void record(Clock::duration touch) {
    touch_ns.record(nanoseconds(touch));
    usage.waited_ns += nanoseconds(touch);
  }
  // Keeps the worst of what cannot be added up, and leaves `elapsed` alone.
  void merge(const Measurement& other) {
    touch_ns.merge(other.touch_ns);
    usage.add(other.usage, {});
    for (const auto part : {&Measurement::peak_over_budget, &Measurement::idle_cpu_ns_per_s,
                            &Measurement::pager_bytes, &Measurement::region_bytes,
                            &Measurement::fullest_node, &Measurement::server_bytes}) {
      this->*part = std::max(this->*part, other.*part);
    }
    if (emptiest_node == 0 || other.emptiest_node < emptiest_node) {
      emptiest_node = other.emptiest_node;
    }
  }
  std::optional<double> per_fault(double total) const {
    return usage.faults == 0 ? std::nullopt
                             : std::optional(total / static_cast<double>(usage.faults));
  }
  double per_second(uint64_t count) const {
    return static_cast<double>(count) / std::chrono::duration<double>(elapsed).count();
  }
};

// This machine or user cannot run a scenario, which is no fault of mpager's.
class Unavailable : public Error {
 public:
  using Error::Error;
};

// Times whole calls of `pass`, which records its own touches.
Measurement repeat_for(Clock::duration duration, auto pass) {
  Measurement measurement;
  const Clock::time_point start = Clock::now();
  while (measurement.elapsed < duration) {
    pass(measurement);
    measurement.elapsed = Clock::now() - start;
  }
  return measurement;
}

}  // namespace mpager::bench

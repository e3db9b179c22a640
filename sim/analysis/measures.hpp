// What the theory of paging asks of a replay, beyond its misses. docs/simulator.md defines each.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "sim/replay/timeline.hpp"

namespace mpager::sim {

struct MeasureOptions {
  double penalty = 100;  // the extra time of a miss, in hits
  double loose_delta = 0.1;
  double loose_epsilon = 0.001;
};

// A phase is a longest stretch of requests for at most `capacity` distinct pages.
struct Phases {
  uint64_t count = 0;
  uint64_t new_pages = 0;  // those of each phase that the one before did not have
};

class PhaseCounter {
 public:
  PhaseCounter(uint64_t capacity, uint64_t warmup) : capacity_(capacity), warmup_(warmup) {}

  void serve(std::span<const uint32_t> pages);
  // The phase in which the warm-up ends counts, with its new pages from then on.
  const Phases& phases() const { return phases_; }

 private:
  const uint64_t capacity_;
  const uint64_t warmup_;
  uint64_t time_ = 0;
  uint64_t phase_ = 2;  // so that 0 is neither this one nor the one before
  uint64_t distinct_ = 0;
  std::vector<uint64_t> phase_of_page_;
  Phases phases_;
};

struct Measures {
  uint64_t belady_misses = 0;
  Phases phases;
  std::optional<double> loose_ratio;
};

// Misses are correlated, so standard errors come from the means of this many long batches.
inline constexpr size_t kBatches = 20;
double standard_error_of_mean(std::span<const double> batch_means);

// Of the miss ratio. Nothing if the trace has fewer requests than batches.
std::optional<double> standard_error(const Timeline& timeline, uint64_t requests);

// Nothing if only the denominator is 0.
std::optional<double> ratio_of(double amount, double least_amount);

struct MissesAtCapacity {
  uint64_t misses;
  uint64_t belady_misses;
};

// Young's loose competitiveness: the least c such that misses <= max(c * MIN, epsilon * requests)
// at a share 1 - delta of the capacities. At least 1; nothing if no c will do.
std::optional<double> loose_ratio(std::span<const MissesAtCapacity> capacities, uint64_t requests,
                                  const MeasureOptions& options);

}  // namespace mpager::sim

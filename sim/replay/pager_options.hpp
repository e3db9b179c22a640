#pragma once

#include <cstdint>
#include <optional>

namespace mpager::sim {

// The parts of the pager that a replay can imitate.
struct PagerOptions {
  bool parking = false;
  bool prefetch = false;
  // What the window believes that faults cost.
  uint64_t soft_fault_us = 12;
  uint64_t hard_fault_us = 120;
  uint64_t mapped_percent = 0;  // a fixed share of the capacity, or 0 for one that adapts

  bool is_imitated() const { return parking || prefetch; }
  bool operator==(const PagerOptions&) const = default;
};

struct ParkingCounts {
  uint64_t soft_faults = 0;
  double mapped_share = 0;  // at the end
};

struct PrefetchCounts {
  uint64_t prefetched = 0;
  uint64_t used = 0;
};

// Each is present if its option was on.
struct PagerCounts {
  std::optional<ParkingCounts> parking;
  std::optional<PrefetchCounts> prefetch;
};

}  // namespace mpager::sim

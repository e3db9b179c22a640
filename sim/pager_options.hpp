#pragma once

#include <cstdint>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

namespace mpager::sim {

// The parts of the pager that a replay can imitate.
struct PagerOptions {
  bool parking = false;
  bool prefetch = false;
  // What the window believes that faults cost.
  uint64_t soft_fault_us = 12;
  uint64_t hard_fault_us = 120;
  uint64_t mapped_percent = 0;  // a fixed share of the capacity, or 0 for one that adapts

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

// The columns that these counts add to a report.
using PagerColumns = std::vector<std::pair<const char*, std::variant<uint64_t, double>>>;

inline PagerColumns pager_columns(const PagerCounts& counts, uint64_t misses) {
  PagerColumns columns;
  columns.reserve(5);  // GCC 14 sees an overflow in the growth otherwise
  if (counts.prefetch) {
    columns.emplace_back("pages_read", misses + counts.prefetch->prefetched);
    columns.emplace_back("prefetched", counts.prefetch->prefetched);
    columns.emplace_back("prefetch_used", counts.prefetch->used);
  }
  if (counts.parking) {
    columns.emplace_back("soft_faults", counts.parking->soft_faults);
    columns.emplace_back("mapped_share", counts.parking->mapped_share);
  }
  return columns;
}

}  // namespace mpager::sim

#pragma once

#include <cstdint>

#include "common/base/histogram.hpp"
#include "common/engine/engine.hpp"
#include "userspace/pager/budget/stall_curve.hpp"

namespace mpager {

// Faults and pages. docs/running.md says what each one means.
struct Counters {
  uint64_t first_touch_faults = 0;
  uint64_t soft_faults = 0;
  uint64_t hard_faults = 0;
  uint64_t disk_faults = 0;
  uint64_t evictions = 0;
  uint64_t fallback_victims = 0;
  uint64_t pages_parked = 0;
  uint64_t pages_taken = 0;  // from the program, to be parked or evicted; a shared one counts once
  uint64_t pages_returned = 0;
  uint64_t pages_read = 0;
  uint64_t pages_written = 0;
  uint64_t reads = 0;
  uint64_t writes = 0;
  uint64_t prefetched = 0;
  uint64_t prefetch_used = 0;
  uint64_t write_faults = 0;
  uint64_t pages_compressed = 0;
  uint64_t pages_decompressed = 0;
  uint64_t store_errors = 0;
  uint64_t read_ns = 0;
  uint64_t install_ns = 0;
  uint64_t reclaim_ns = 0;
  uint64_t peak_resident = 0;
  uint64_t peak_total = 0;
  uint64_t peak_managed = 0;
  uint64_t peak_unique = 0;  // of those, with a page that fork shares counted once
  uint64_t peak_outside = 0;
  uint64_t peak_unevictable = 0;
};

struct SpaceAccount {
  bool operator==(const SpaceAccount&) const = default;
  bool has_evicted() const { return managed > in_program; }

  uint64_t managed = 0;
  uint64_t in_program = 0;
  uint64_t unevictable = 0;
  uint64_t pinned = 0;
  uint64_t unprotected = 0;  // shared, and may have been copied unseen
};

// The part of the status that is cheap enough to sample.
struct PagerProgress {
  Counters counters;
  uint64_t stall_ns = 0;
  uint64_t ceiling_pages = 0;  // the budget that was set
  uint64_t budget_pages = 0;   // less, if it is steered
  uint64_t spare_pages = 0;    // that steering could take
  uint64_t unique_pages = 0;
  uint64_t resident_pages = 0;
  uint64_t total_pages = 0;  // with those outside the table
  uint64_t alias_pages = 0;
  uint64_t managed_pages = 0;
  uint64_t pager_pages = 0;  // frames and the store's RAM, in use or spare
};

struct PagerStatus : PagerProgress {
  EngineStatus engine;
  Histogram latency_ns;
  std::vector<MissCurve::Point> miss_curve;
  StallCurve stall_curve;
  uint64_t pinned_pages = 0;
  uint64_t store_ram_pages = 0;
  uint64_t pages_in_store_ram = 0;
  uint64_t slots_in_use = 0;
  uint64_t store_pages = 0;
  double mapped_share = 1;
};

}  // namespace mpager

// Predicts the share of the time for which a job would stall with a larger budget. Its own work
// would take as long as it did, and its stall would shrink as its misses do.
#pragma once

#include <cstdint>
#include <vector>

#include "common/paging/miss_curve.hpp"

namespace mpager {

// What a job has been through since it began. Two of these give a stretch of its life.
struct StallRecord {
  uint64_t now_ns = 0;
  uint64_t stall_ns = 0;
  double page_ns = 0;  // each nanosecond of stall, times the pages that were in RAM uncompressed
  MissCurve::Reuses reuses{};
};

struct StallCurve {
  // At this share of stall, a job has what it needs.
  static constexpr double kTolerableShare = 0.05;

  struct Point {
    uint64_t budget_pages;
    double share;
  };
  struct Sizes {
    uint64_t budget;   // under which the job has stalled
    uint64_t managed;  // its most pages
    uint64_t ample;    // the least budget that holds them all
  };

  static StallCurve predict(const StallRecord& from, const StallRecord& to, Sizes sizes);

  // From the budget up. Smaller ones are unknown, since the use of mapped pages is not seen.
  std::vector<Point> points;
  uint64_t pages_needed = 0;  // the first point's, if even that is enough
};

}  // namespace mpager

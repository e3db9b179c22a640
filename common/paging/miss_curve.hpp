#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "common/policy/page_ledger.hpp"

namespace mpager {

// Estimates how many of the reuses that the pager sees would miss under LRU at each size, from the
// stack distances of a sample of pages (SHARDS; Waldspurger and others, 2015). Its size is fixed:
// the sample thins out as page ids grow.
class MissCurve {
 public:
  static constexpr uint32_t kStepsPerOctave = 8;
  // By step: those whose distance is at most that step's, and more than the one's before.
  using Reuses = std::array<uint64_t, 32 * kStepsPerOctave + 1>;
  static double distance_at(size_t step);

  struct Point {
    uint64_t pages;
    double miss_ratio;
  };

  // The page was touched; if it was before, that is a reuse.
  void touch(PageId id) { visit(id, true); }
  // The page is believed to be in use, though no touch was seen.
  void refresh(PageId id) { visit(id, false); }
  void forget(PageId id);

  uint64_t reuses() const;
  const Reuses& reuses_by_distance() const { return reuses_by_distance_; }
  // Sizes rise from `least_pages` to the first at which nothing misses. Empty before any reuse.
  std::vector<Point> points(uint64_t least_pages) const;

 private:
  static constexpr uint32_t kSamples = 2048;

  bool is_sampled(PageId id);
  void thin_out();
  void visit(PageId id, bool counts);
  void rewind_clock();

  // One page of each 2^shift adjacent ids is sampled. A stamp of 0 means not touched.
  unsigned shift_ = 0;
  int32_t clock_ = 0;
  std::array<int32_t, kSamples> stamps_{};
  Reuses reuses_by_distance_{};
};

}  // namespace mpager

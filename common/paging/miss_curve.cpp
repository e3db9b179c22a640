#include "common/paging/miss_curve.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace mpager {
namespace {

// Which half of a block of 2^(level + 1) ids holds the block's sample. Choosing it anew in each
// block keeps a program's strides from lining up with the sample.
uint32_t sampled_half(uint32_t block, unsigned level) {
  uint64_t mixed = (uint64_t{block} << 5 | level) * 0x9E3779B97F4A7C15;
  mixed = (mixed ^ mixed >> 32) * 0xD6E8FEB86659FD93;
  return static_cast<uint32_t>(mixed >> 63);
}

}  // namespace

double MissCurve::distance_at(size_t step) {
  return std::exp2(static_cast<double>(step) / kStepsPerOctave);
}

void MissCurve::forget(PageId id) {
  if (is_sampled(id)) {
    stamps_[id >> shift_] = 0;
  }
}

uint64_t MissCurve::reuses() const {
  return std::accumulate(reuses_by_distance_.begin(), reuses_by_distance_.end(), uint64_t{0});
}

std::vector<MissCurve::Point> MissCurve::points(uint64_t least_pages) const {
  std::vector<Point> points;
  const uint64_t total = reuses();
  uint64_t misses = total;
  for (size_t step = 0; step < reuses_by_distance_.size() && total > 0; ++step) {
    misses -= reuses_by_distance_[step];
    const auto pages = static_cast<uint64_t>(distance_at(step));
    if (pages >= least_pages) {
      points.push_back({pages, static_cast<double>(misses) / static_cast<double>(total)});
      if (misses == 0) {
        break;
      }
    }
  }
  return points;
}

bool MissCurve::is_sampled(PageId id) {
  while (id >> shift_ >= kSamples)
    [[unlikely]] { thin_out(); }
  for (unsigned level = 0; level < shift_; ++level) {
    if ((id >> level & 1) != sampled_half(id >> (level + 1), level)) {
      return false;
    }
  }
  return true;
}

void MissCurve::thin_out() {
  for (uint32_t block = 0; block < kSamples; ++block) {
    stamps_[block] = block < kSamples / 2 ? stamps_[2 * block + sampled_half(block, shift_)] : 0;
  }
  ++shift_;
}

void MissCurve::visit(PageId id, bool counts) {
  if (!is_sampled(id)) {
    return;
  }
  int32_t& stamp = stamps_[id >> shift_];
  if (counts && stamp != 0) {
    uint32_t newer = 0;
    for (const int32_t other : stamps_) {
      newer += other > stamp ? 1 : 0;
    }
    const auto distance = static_cast<double>((uint64_t{newer} << shift_) + 1);
    reuses_by_distance_[static_cast<size_t>(std::ceil(std::log2(distance) * kStepsPerOctave))] +=
        uint64_t{1} << shift_;
  }
  stamp = ++clock_;
  if (clock_ == INT32_MAX) [[unlikely]] {
    rewind_clock();
  }
}

// Pages that were last touched half a clock ago become equally old.
void MissCurve::rewind_clock() {
  constexpr int32_t kHalf = INT32_MAX / 2;
  for (int32_t& stamp : stamps_) {
    stamp = stamp == 0 ? 0 : std::max(1, stamp - kHalf);
  }
  clock_ -= kHalf;
}

}  // namespace mpager

#pragma once

#include <cstdint>
#include <random>
#include <span>
#include <vector>

namespace mpager::sim {

// A picture of a trace of any length: one request at random from each of up to 32,768 equal
// stretches. Fixed strides would beat against loops.
class RequestSampler {
 public:
  struct Point {
    uint64_t time;
    uint32_t page;  // dense, in order of first appearance
  };

  void serve(std::span<const uint32_t> pages) {
    constexpr size_t kMostPoints = 1 << 15;
    while (next_time_ - time_ < pages.size()) {
      points_.push_back({next_time_, pages[next_time_ - time_]});
      if (points_.size() == kMostPoints) {
        for (size_t at = 0; at < kMostPoints / 2; ++at) {
          points_[at] = points_[2 * at + random_() % 2];
        }
        points_.resize(kMostPoints / 2);
        stretch_ *= 2;
      }
      next_time_ = points_.size() * stretch_ + random_() % stretch_;
    }
    time_ += pages.size();
  }

  // In order of time.
  const std::vector<Point>& points() const { return points_; }

 private:
  std::vector<Point> points_;
  std::mt19937_64 random_;
  uint64_t stretch_ = 1;
  uint64_t time_ = 0;
  uint64_t next_time_ = 0;
};

}  // namespace mpager::sim

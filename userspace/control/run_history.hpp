#pragma once

#include <cstddef>
#include <vector>

#include "userspace/pager/table/statistics.hpp"

namespace mpager {

// A run's progress at about even intervals, which double whenever there are too many samples.
class RunHistory {
 public:
  static constexpr size_t kMostSamples = 200;

  struct Sample {
    double seconds = 0;
    PagerProgress progress;
  };

  void offer(const Sample& sample) {
    if (!samples_.empty() && sample.seconds - samples_.back().seconds < interval_) {
      return;
    }
    samples_.push_back(sample);
    if (samples_.size() == kMostSamples) {
      for (size_t kept = 0; kept < kMostSamples / 2; ++kept) {
        samples_[kept] = samples_[2 * kept];
      }
      samples_.resize(kMostSamples / 2);
      interval_ = sample.seconds / (kMostSamples / 2.0);
    }
  }

  std::vector<Sample> ending_with(const Sample& now) const {
    std::vector<Sample> samples = samples_;
    // A rate over a sliver of time would be noise.
    if (samples.size() > 1 && now.seconds - samples.back().seconds < interval_) {
      samples.pop_back();
    }
    samples.push_back(now);
    return samples;
  }

 private:
  std::vector<Sample> samples_;
  double interval_ = 0.015;
};

}  // namespace mpager

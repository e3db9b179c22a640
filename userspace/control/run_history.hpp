#pragma once

#include <cstddef>
#include <deque>
#include <vector>

#include "common/base/size.hpp"
#include "userspace/pager/table/statistics.hpp"

namespace mpager {

// A run's progress at about even intervals, which double whenever there are too many samples; that
// of its last seconds; and its means.
class RunHistory {
 public:
  static constexpr size_t kMostSamples = 200;

  struct Sample {
    // Natively the job would have its pages and its unmanaged memory, and no pager.
    uint64_t native_bytes() const { return progress.unique_pages * kPageBytes + unmanaged_bytes; }
    uint64_t total_bytes() const { return progress.total_pages * kPageBytes; }

    double seconds = 0;
    PagerProgress progress;
    uint64_t unmanaged_bytes = 0;
  };

  struct Summary {
    std::vector<Sample> samples;
    Sample recent;  // from a few seconds ago
    uint64_t mean_native_bytes = 0;
    uint64_t mean_total_bytes = 0;
    uint64_t peak_native_bytes = 0;
  };

  // Nothing is taken to have changed during a long gap before it.
  void offer(const Sample& sample);
  Summary ending_with(const Sample& now);

 private:
  std::vector<Sample> samples_;
  double interval_ = 0.015;
  std::deque<Sample> recent_;
  Sample last_;
  double native_byte_seconds_ = 0;
  double total_byte_seconds_ = 0;
  uint64_t peak_native_bytes_ = 0;
};

}  // namespace mpager

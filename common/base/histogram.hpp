#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <cstddef>
#include <cstdint>

namespace mpager {

// Counts every 64-bit value in log-linear buckets, 32 to an octave. Values below 64 are exact, and
// a percentile is otherwise within 1/64 of the truth. It never allocates, can be copied as bytes,
// and has one writer at a time.
class Histogram {
 public:
  void record(uint64_t value) {
    ++buckets_[bucket_of(value)];
    ++count_;
  }

  uint64_t count() const { return count_; }

  // The value that `percent` (0 to 100) of the samples do not exceed; 0 if there are none.
  uint64_t percentile(double percent) const {
    // The allowance keeps rounding from turning 99.9% of 1000 into rank 1000.
    const double share = std::clamp(percent, 0.0, 100.0) / 100;
    const double rank = std::max(1.0, std::ceil(share * static_cast<double>(count_) - 1e-6));
    uint64_t seen = 0;
    for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
      seen += buckets_[bucket];
      if (static_cast<double>(seen) >= rank) {
        return middle_of(bucket);
      }
    }
    return 0;
  }

  // Calls visit(middle, count) for each bucket that has samples, in rising order.
  template <typename Visit>
  void for_each_bucket(Visit visit) const {
    for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
      if (buckets_[bucket] != 0) {
        visit(middle_of(bucket), buckets_[bucket]);
      }
    }
  }

  void merge(const Histogram& other) {
    for (size_t bucket = 0; bucket < buckets_.size(); ++bucket) {
      buckets_[bucket] += other.buckets_[bucket];
    }
    count_ += other.count_;
  }

 private:
  static constexpr unsigned kStepBits = 5;
  static constexpr size_t kSteps = size_t{1} << kStepBits;

  static size_t bucket_of(uint64_t value) {
    const size_t dropped_bits = std::bit_width(value >> (kStepBits + 1));
    return dropped_bits * kSteps + (value >> dropped_bits);
  }

  static uint64_t middle_of(size_t bucket) {
    if (bucket < 2 * kSteps) {
      return bucket;
    }
    const size_t dropped_bits = bucket / kSteps - 1;
    const uint64_t kept_bits = kSteps + bucket % kSteps;
    return (2 * kept_bits + 1) << (dropped_bits - 1);
  }

  std::array<uint64_t, (64 - kStepBits + 1) * kSteps> buckets_{};
  uint64_t count_ = 0;
};

}  // namespace mpager

#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

namespace mpager::page_chain {

// Quantiles of a set of time stamps, to about 1/32 of its size. Stamps are added in rising order
// and removed in any.
class AgeRanks {
 public:
  uint32_t size() const { return size_; }

  void add(uint32_t stamp) {
    if (buckets_.empty() || buckets_.back().count >= grain()) {
      if (buckets_.size() == kMaxBuckets) {
        merge_thin_buckets();
      }
      buckets_.push_back({.first = stamp});
    }
    ++buckets_.back().count;
    ++size_;
  }

  void remove(uint32_t stamp) {
    // No branch depends on the stamp, since none could be predicted.
    size_t index = 0;
    for (size_t left = buckets_.size(); left > 1; left -= left / 2) {
      index += buckets_[index + left / 2].first <= stamp ? left / 2 : 0;
    }
    --buckets_[index].count;
    --size_;
  }

  // The oldest `share` of the stamps lie below the result.
  uint32_t limit_of_oldest(double share) const {
    uint32_t older = 0;
    for (const Bucket& bucket : buckets_) {
      if (older >= share * size_) {
        return bucket.first;
      }
      older += bucket.count;
    }
    return UINT32_MAX;
  }

 private:
  static constexpr uint32_t kShares = 32;
  // Merging leaves at most 2 * size / grain + 1 buckets, which is below this.
  static constexpr size_t kMaxBuckets = 4 * kShares;

  struct Bucket {
    uint32_t first;
    uint32_t count = 0;
  };

  uint32_t grain() const { return std::max(1U, size_ / kShares); }

  void merge_thin_buckets() {
    size_t kept = 0;
    for (size_t index = 1; index < buckets_.size(); ++index) {
      const uint32_t count = buckets_[index].count;
      if (count == 0 || buckets_[kept].count + count <= grain()) {
        buckets_[kept].count += count;
      } else {
        buckets_[++kept] = buckets_[index];
      }
    }
    buckets_.resize(kept + 1);
  }

  std::vector<Bucket> buckets_;
  uint32_t size_ = 0;
};

}  // namespace mpager::page_chain

#pragma once

#include <algorithm>
#include <cstdint>

namespace mpager {

// Whether the tiered store should compress evicted pages, and how much RAM they deserve. It
// remembers about a budget's worth of reads.
//
// Compressing and decompressing a page take about 9 us. A read that a fault waits for takes ten
// times that, but one that is part of a stream takes less. So compressing pays while at least one
// page in nine comes back on demand rather than by read-ahead.
//
// Compressed pages also take RAM from the others, which then miss more often. So their share of the
// budget follows the share of reads that they serve on demand.
class CompressionWorth {
 public:
  bool pays() const { return credit_ > 0; }
  double budget_share() const {
    return std::clamp(kShareForEachServed * served_, kLeastShare, kLargestShare);
  }

  void note_read(bool is_demanded, bool is_compressed, uint64_t budget_pages) {
    const auto most = static_cast<int64_t>(budget_pages);
    credit_ = std::clamp(credit_ + (is_demanded ? kReadsAheadForEachDemand : -1), -most, most);
    served_ += ((is_demanded && is_compressed ? 1 : 0) - served_) / static_cast<double>(most);
  }

 private:
  static constexpr int64_t kReadsAheadForEachDemand = 8;
  static constexpr double kShareForEachServed = 2;
  static constexpr double kLargestShare = 0.5;
  // Enough to notice random reuse, though not a long loop.
  static constexpr double kLeastShare = 1.0 / 64;

  int64_t credit_ = 256;  // read-ahead has yet to prove itself
  double served_ = kLargestShare / kShareForEachServed;
};

}  // namespace mpager

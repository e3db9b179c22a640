#pragma once

#include <algorithm>
#include <cstdint>

namespace mpager {

// Whether the tiered store should pack evicted pages, or send them straight to its file.
//
// Packing and unpacking a page take about 9 us. A read that a fault waits for takes ten times that,
// but one that is part of a stream takes less. So packing pays while at least one page in nine
// comes back on demand rather than by read-ahead.
class PackingWorth {
 public:
  bool pays() const { return credit_ > 0; }
  // What is remembered is about a budget's worth of reads.
  void note_read(bool is_demanded, uint64_t budget_pages) {
    const auto most = static_cast<int64_t>(budget_pages);
    credit_ = std::clamp(credit_ + (is_demanded ? kReadsAheadForEachDemand : -1), -most, most);
  }

 private:
  static constexpr int64_t kReadsAheadForEachDemand = 8;

  int64_t credit_ = 256;  // read-ahead has yet to prove itself
};

}  // namespace mpager

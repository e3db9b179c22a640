#pragma once

#include <algorithm>
#include <cstdint>

namespace mpager {

// How much of the budget the tiered store may fill with packed pages.
//
// Packing and unpacking a page take about 9 us. A read that a fault waits for takes ten times that,
// but one that is part of a stream takes less. So the share grows with each page that is demanded,
// and shrinks with each that is read ahead. They balance when one page in nine is demanded.
class PackedShare {
 public:
  double value() const { return share_; }
  void note_read(bool is_demanded, uint64_t budget_pages) {
    const double step = is_demanded ? kGrowthInPages : -kDecayInPages;
    share_ = std::clamp(share_ + step / static_cast<double>(budget_pages), 0.0, kGreatest);
  }

 private:
  static constexpr double kGreatest = 0.5;
  static constexpr double kGrowthInPages = 4;
  static constexpr double kDecayInPages = 0.5;

  double share_ = kGreatest;
};

}  // namespace mpager

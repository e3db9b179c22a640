#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "common/chain/gap/gap_state.hpp"

namespace mpager::chain {

// The law of the time until a page's next request.
class GapOutlook {
 public:
  // In requests. Infinite if the page is more likely than not to outwait all that has been seen.
  double median() const;
  // The papers' w(p,q), for independent pages. Ties and pages that never return count as half.
  double before(const GapOutlook& other) const;

 private:
  friend class GapTable;

  uint32_t classes_ = 0;
  // The chance that the wait reaches the start of each class, and that it passes the last.
  std::array<float, kGapClasses + 1> survival_;
};

// The most that the index falls within a class, in octaves. A cliff is the end of a loop, whose
// pages are worth most just before it.
constexpr float kSteepestFall = 0.5F;

// A fitted gap chain: for each state and age class, the hazard of a request and the index.
class GapTable {
 public:
  // The hazard of an age class that no gap has reached.
  static constexpr float kUnknownHazard = 0.05F;

  // Every state has the unknown hazard at every age, under which each rule is LRU.
  static const GapTable& unfitted();

  // Ages past the last of `classes` count as in it. Every state must then be given a row.
  GapTable(uint32_t classes, uint32_t expected_rows);
  // `hazards` holds, for each class, the chance that a gap that reaches it ends in it.
  uint16_t add_row(std::span<const float> hazards);
  void assign(uint32_t view, uint32_t state, uint16_t row) { row_of_[view][state] = row; }
  // Without this, a row's indices are worked out when first needed, which for many is never. Only
  // one thread may then use the table.
  void index_all_rows();

  // log2 of the best ratio, over all horizons, of the chance of a hit to the expected time held.
  // It is averaged over the views.
  float index(const GapRecord& record, uint32_t age) const {
    const GapPosition position(age);
    const uint32_t gap_class = std::min(position.gap_class(), classes_ - 2);
    const GapStates states = record.states();
    int32_t here = 0;
    int32_t next = 0;
#pragma GCC unroll 2
    for (uint32_t view = 0; view < kGapViews; ++view) {
      const uint32_t number = row_of_[view][states[view]];
      if (is_indexed_[number] == 0) [[unlikely]] {
        index_row(number);
      }
      const int16_t* const cell = &indices_[number * classes_ + gap_class];
      here += cell[0];
      next += cell[1];
    }
    constexpr float kToOctaves = 1 / (kIndexScale * kGapViews);
    const float change = std::max(static_cast<float>(next - here) * kToOctaves, -kSteepestFall);
    return static_cast<float>(here) * kToOctaves + position.fraction() * change;
  }

  GapOutlook outlook(const GapRecord& record, uint32_t age) const;

 private:
  static constexpr float kIndexScale = 256;
  static constexpr float kHazardScale = 65535;

  void index_row(uint32_t row) const;

  uint32_t classes_;
  std::array<std::array<uint16_t, kGapStates>, kGapViews> row_of_{};
  std::vector<float> hazards_;
  mutable std::vector<int16_t> indices_;
  mutable std::vector<uint8_t> is_indexed_;
};

}  // namespace mpager::chain

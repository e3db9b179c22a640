#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/chain/gap/gap_state.hpp"
#include "common/chain/gap/gap_table.hpp"

namespace mpager::chain {

struct ObservedGap {
  GapStates states;
  uint32_t age : 31;
  uint32_t requested : 1;  // otherwise it is still open, or was cut short
};

// What happened between two refits, to one fixed sample of the pages.
struct GapEvidence {
  std::vector<ObservedGap> closed;
  std::vector<ObservedGap> open;  // at the end of the period
  // False if the sample changed or gaps were lost. The period then only starts the next one.
  bool complete = true;
  uint32_t oldest_age = 0;  // that any gap can have
  double turnovers = 1;     // the period's length, in the unit by which evidence fades
};

// Estimates hazards as a period life table does: requests in an age class, over the share of that
// class that gaps lived through. Open gaps count as they age, so pages that never return are seen,
// and so is the end of a phase. Evidence fades at two rates; the recent leans on the lasting, that
// on the state's family, and the family on all pages.
class GapEstimator {
 public:
  GapEstimator();

  std::unique_ptr<GapTable> fit(const GapEvidence& evidence);

 private:
  using ByClass = std::array<float, kGapClasses>;

  struct GapCounts;

  struct Tally {
    ByClass requests{};
    ByClass exposure{};

    void fade_and_add(float kept, const Tally& more, uint32_t classes);
    ByClass hazards(const ByClass& prior, float prior_weight, uint32_t classes) const;
  };

  struct History {
    Tally lasting;
    Tally recent;
  };

  struct Row {
    uint32_t state = 0;
    History history;
    ByClass exposure_counted{};  // of the gaps that were open at the last refit
  };

  struct View {
    std::array<uint16_t, kGapStates> row_of;
    std::vector<Row> rows;
  };

  void add_rows(uint32_t view, const GapEvidence& evidence);
  void absorb(uint32_t view, const GapEvidence& evidence);
  void tabulate(uint32_t view, GapTable& table) const;

  std::array<View, kGapViews> views_;
  uint32_t classes_ = 0;
};

}  // namespace mpager::chain

#include "common/chain/gap_estimator.hpp"

#include <cmath>
#include <numeric>
#include <span>
#include <utility>

namespace mpager::chain {
namespace {

constexpr uint16_t kNoRow = UINT16_MAX;
// The share of the evidence that outlives one turnover.
constexpr double kLastingKept = 0.97;
constexpr double kRecentKept = 0.3;
// How many gaps a prior is worth.
constexpr float kUnknownWeight = 1;
constexpr float kAllPagesWeight = 16;
constexpr float kFamilyWeight = 16;
constexpr float kLastingWeight = 40;
constexpr float kLeastHazard = 1e-9F;
constexpr float kGreatestHazard = 0.98F;
// Keeps fading counts away from the subnormal numbers, which are slow.
constexpr float kTrace = 1e-12F;

// The gaps of one state, by the class that they have reached.
struct Census {
  std::array<float, kGapClasses> count{};
  std::array<float, kGapClasses> part_lived{};

  // A gap that ends in a request counts for its whole class, which keeps hazards within 1.
  void add(const ObservedGap& gap) {
    const GapPosition position(gap.age);
    count[position.gap_class()] += 1;
    part_lived[position.gap_class()] += gap.requested ? 1 : position.fraction();
  }

  std::array<float, kGapClasses> exposure(uint32_t classes) const {
    std::array<float, kGapClasses> lived{};
    float older = 0;
    for (uint32_t age = classes; age-- > 0;) {
      lived[age] = older + part_lived[age];
      older += count[age];
    }
    return lived;
  }
};

// Gaps sorted by row, so that one row at a time is counted.
class GapsByRow {
 public:
  template <typename RowOf>
  GapsByRow(const std::vector<ObservedGap>& gaps, size_t rows, RowOf row_of)
      : ends_(rows + 1), sorted_(gaps.size()) {
    for (const ObservedGap& gap : gaps) {
      ++ends_[row_of(gap) + 1];
    }
    std::partial_sum(ends_.begin(), ends_.end(), ends_.begin());
    for (const ObservedGap& gap : gaps) {
      sorted_[ends_[row_of(gap)]++] = gap;
    }
  }

  std::span<const ObservedGap> operator[](size_t row) const {
    const uint32_t first = row == 0 ? 0 : ends_[row - 1];
    return std::span(sorted_).subspan(first, ends_[row] - first);
  }

 private:
  std::vector<uint32_t> ends_;
  std::vector<ObservedGap> sorted_;
};

// Loops over whole groups of four classes, which compilers vectorise without being asked.
template <typename Action>
void for_each_class(uint32_t classes, Action action) {
  const size_t rounded = size_t{(classes + 3) / 4} * 4;
#pragma GCC ivdep
  for (size_t age = 0; age < rounded; ++age) {
    action(age);
  }
}

}  // namespace

void GapEstimator::Tally::fade_and_add(float kept, const Tally& more, uint32_t classes) {
  for_each_class(classes, [&](size_t age) {
    requests[age] = requests[age] * kept + more.requests[age] + kTrace;
    exposure[age] = exposure[age] * kept + more.exposure[age] + kTrace;
  });
}

GapEstimator::ByClass GapEstimator::Tally::hazards(const ByClass& prior, float prior_weight,
                                                   uint32_t classes) const {
  ByClass result{};
  for_each_class(classes, [&](size_t age) {
    const float hazard =
        (requests[age] + prior_weight * prior[age]) / (exposure[age] + prior_weight) + kLeastHazard;
    result[age] = hazard < kGreatestHazard ? hazard : kGreatestHazard;
  });
  return result;
}

GapEstimator::GapEstimator() {
  for (View& view : views_) {
    view.row_of.fill(kNoRow);
  }
}

std::unique_ptr<GapTable> GapEstimator::fit(const GapEvidence& evidence) {
  classes_ = std::max(classes_, GapPosition(evidence.oldest_age).gap_class() + 3);
  uint32_t rows = 0;
  for (uint32_t view = 0; view < kGapViews; ++view) {
    absorb(view, evidence);
    rows += views_[view].rows.size() + kGapFamilies;
  }
  auto table = std::make_unique<GapTable>(classes_, rows);
  for (uint32_t view = 0; view < kGapViews; ++view) {
    tabulate(view, *table);
  }
  return table;
}

void GapEstimator::absorb(uint32_t view, const GapEvidence& evidence) {
  auto& row_of = views_[view].row_of;
  auto& rows = views_[view].rows;
  for (const auto* gaps : {&evidence.closed, &evidence.open}) {
    for (const ObservedGap& gap : *gaps) {
      if (const uint16_t state = gap.states[view]; row_of[state] == kNoRow) {
        row_of[state] = static_cast<uint16_t>(rows.size());
        rows.push_back({.state = state});
      }
    }
  }
  const auto row_of_gap = [&](const ObservedGap& gap) { return row_of[gap.states[view]]; };
  const GapsByRow closed(evidence.closed, rows.size(), row_of_gap);
  const GapsByRow open(evidence.open, rows.size(), row_of_gap);
  const auto lasting_kept = static_cast<float>(std::pow(kLastingKept, evidence.turnovers));
  const auto recent_kept = static_cast<float>(std::pow(kRecentKept, evidence.turnovers));

  for (size_t at = 0; at < rows.size(); ++at) {
    Row& row = rows[at];
    Census census;
    for (const ObservedGap& gap : open[at]) {
      census.add(gap);
    }
    const ByClass counted = std::exchange(row.exposure_counted, census.exposure(classes_));
    if (!evidence.complete) {
      continue;
    }
    Tally period;
    for (const ObservedGap& gap : closed[at]) {
      census.add(gap);
      period.requests[GapPosition(gap.age).gap_class()] += static_cast<float>(gap.requested);
    }
    period.exposure = census.exposure(classes_);
    for_each_class(classes_, [&](size_t age) {
      const float lived = period.exposure[age] - counted[age];
      period.exposure[age] = lived > 0 ? lived : 0;
    });
    row.history.lasting.fade_and_add(lasting_kept, period, classes_);
    row.history.recent.fade_and_add(recent_kept, period, classes_);
  }
}

void GapEstimator::tabulate(uint32_t view, GapTable& table) const {
  const std::vector<Row>& rows = views_[view].rows;
  std::vector<History> families(kGapFamilies);
  for (const Row& row : rows) {
    History& family = families[row.state / kFamilySize];
    family.lasting.fade_and_add(1, row.history.lasting, classes_);
    family.recent.fade_and_add(1, row.history.recent, classes_);
  }
  Tally all_pages;
  for (const History& family : families) {
    all_pages.fade_and_add(1, family.lasting, classes_);
  }

  ByClass unknown;
  unknown.fill(GapTable::kUnknownHazard);
  const ByClass of_all_pages = all_pages.hazards(unknown, kUnknownWeight, classes_);
  std::vector<ByClass> of_family;
  for (uint32_t family = 0; family < kGapFamilies; ++family) {
    const History& history = families[family];
    of_family.push_back(history.lasting.hazards(of_all_pages, kAllPagesWeight, classes_));
    const uint16_t row =
        table.add_row(history.recent.hazards(of_family.back(), kLastingWeight, classes_));
    for (uint32_t member = 0; member < kFamilySize; ++member) {
      table.assign(view, family * kFamilySize + member, row);
    }
  }
  for (const Row& row : rows) {
    const ByClass lasting =
        row.history.lasting.hazards(of_family[row.state / kFamilySize], kFamilyWeight, classes_);
    table.assign(view, row.state,
                 table.add_row(row.history.recent.hazards(lasting, kLastingWeight, classes_)));
  }
}

}  // namespace mpager::chain

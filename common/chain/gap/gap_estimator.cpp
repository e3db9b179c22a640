#include "common/chain/gap/gap_estimator.hpp"

#include <cmath>
#include <cstring>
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

// Four classes at a time. The arrays are padded to whole groups.
using Group = float __attribute__((vector_size(16)));
using Classes = std::array<float, kGapClasses>;
static_assert(kGapClasses % 4 == 0);

// Copied, since the arrays are not aligned as a Group is.
Group group(const Classes& values, size_t age) {
  Group result;
  std::memcpy(&result, &values[age], sizeof result);
  return result;
}
void set_group(Classes& values, size_t age, Group value) {
  std::memcpy(&values[age], &value, sizeof value);
}

}  // namespace

// The gaps of one state, by the class that they have reached.
struct GapEstimator::GapCounts {
  // A gap that ends in a request counts for its whole class, which keeps hazards within 1.
  void add(uint32_t gap_class, float lived) {
    count[gap_class] += 1;
    part_lived[gap_class] += lived;
  }

  void find_exposure(uint32_t classes, Classes& lived) const {
    Group older{};
    for (size_t age = size_t{(classes + 3) / 4} * 4; age != 0;) {
      age -= 4;
      // Counts are whole numbers, so their order of addition changes nothing.
      const Group own = group(count, age);
      Group from_here = own + __builtin_shufflevector(own, Group{}, 1, 2, 3, 4);
      from_here += __builtin_shufflevector(from_here, Group{}, 2, 3, 4, 5);
      set_group(lived, age, from_here - own + older + group(part_lived, age));
      older += from_here[0];
    }
  }

  Classes count;
  Classes part_lived;
  Classes requests;
};

void GapEstimator::Tally::fade_and_add(float kept, const Tally& more, uint32_t classes) {
  for (size_t age = 0; age < classes; age += 4) {
    set_group(requests, age, group(requests, age) * kept + group(more.requests, age) + kTrace);
    set_group(exposure, age, group(exposure, age) * kept + group(more.exposure, age) + kTrace);
  }
}

GapEstimator::ByClass GapEstimator::Tally::hazards(const ByClass& prior, float prior_weight,
                                                   uint32_t classes) const {
  ByClass result;
  for (size_t age = 0; age < classes; age += 4) {
    const Group hazard = (group(requests, age) + prior_weight * group(prior, age)) /
                             (group(exposure, age) + prior_weight) +
                         kLeastHazard;
    set_group(result, age, hazard < kGreatestHazard ? hazard : kGreatestHazard);
  }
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
    add_rows(view, evidence);
    rows += views_[view].rows.size() + kGapFamilies;
  }
  auto table = std::make_unique<GapTable>(classes_, rows);
  for (uint32_t view = 0; view < kGapViews; ++view) {
    absorb(view, evidence);
    tabulate(view, *table);
  }
  return table;
}

void GapEstimator::add_rows(uint32_t view, const GapEvidence& evidence) {
  auto& [row_of, rows] = views_[view];
  for (const auto* gaps : {&evidence.closed, &evidence.open}) {
    for (const ObservedGap& gap : *gaps) {
      if (const uint16_t state = gap.states[view]; row_of[state] == kNoRow) [[unlikely]] {
        rows.push_back({.state = state});  // first: if it throws, later refits still come
        row_of[state] = static_cast<uint16_t>(rows.size() - 1);
      }
    }
  }
}

void GapEstimator::absorb(uint32_t view, const GapEvidence& evidence) {
  const auto& row_of = views_[view].row_of;
  std::vector<Row>& rows = views_[view].rows;
  std::vector<GapCounts> by_row(rows.size());
  for (const ObservedGap& gap : evidence.open) {
    const GapPosition position(gap.age);
    by_row[row_of[gap.states[view]]].add(position.gap_class(), position.fraction());
  }
  const auto still_open = std::make_unique_for_overwrite<ByClass[]>(rows.size());
  for (size_t at = 0; at < rows.size(); ++at) {
    by_row[at].find_exposure(classes_, still_open[at]);
  }
  for (const ObservedGap& gap : evidence.closed) {
    GapCounts& counts = by_row[row_of[gap.states[view]]];
    const GapPosition position(gap.age);
    counts.add(position.gap_class(), gap.requested ? 1 : position.fraction());
    counts.requests[position.gap_class()] += static_cast<float>(gap.requested);
  }
  const auto lasting_kept = static_cast<float>(std::pow(kLastingKept, evidence.turnovers));
  const auto recent_kept = static_cast<float>(std::pow(kRecentKept, evidence.turnovers));

  Tally period;
  for (size_t at = 0; at < rows.size(); ++at) {
    Row& row = rows[at];
    by_row[at].find_exposure(classes_, period.exposure);
    for (size_t age = 0; age < classes_; age += 4) {
      const Group lived = group(period.exposure, age) - group(row.exposure_counted, age);
      set_group(period.exposure, age, lived > 0 ? lived : 0);
      set_group(period.requests, age, group(by_row[at].requests, age));
      set_group(row.exposure_counted, age, group(still_open[at], age));
    }
    if (evidence.complete) {
      row.history.lasting.fade_and_add(lasting_kept, period, classes_);
      row.history.recent.fade_and_add(recent_kept, period, classes_);
    }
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

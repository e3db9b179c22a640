#include <cmath>
#include <random>

#include "common/chain/gap/gap_estimator.hpp"
#include "common/chain/page_sample.hpp"
#include "tests/support/testing.hpp"

using namespace mpager::chain;
using doctest::Approx;

namespace {

GapTable table_with(const std::vector<float>& hazards) {
  GapTable table(hazards.size(), 1);
  table.add_row(hazards);
  return table;
}

// Each tick ends a gap with this chance, whatever its age.
GapTable memoryless_table(double rate) {
  std::vector<float> hazards;
  for (uint32_t age = 0; age < 70; ++age) {
    hazards.push_back(static_cast<float>(1 - std::exp(-rate * GapPosition::width_of(age))));
  }
  return table_with(hazards);
}

double best_ratio_by_search(const std::vector<float>& hazards, uint32_t from) {
  double survival = 1;
  double hit = 0;
  double time = 0;
  double best = 0;
  for (uint32_t age = from; age <= hazards.size(); ++age) {
    const bool known = age < hazards.size();
    const double hazard = known ? hazards[age] : GapTable::kUnknownHazard;
    hit += survival * hazard;
    time += survival * GapPosition::width_of(age) * (known ? 1 - hazard / 2 : 1);
    survival *= 1 - hazard;
    best = std::max(best, hit / time);
  }
  return best;
}

GapEvidence evidence_of(uint32_t ended, uint32_t gap) {
  return {.closed = std::vector<ObservedGap>(ended, {GapRecord{}.states(), gap, true}),
          .oldest_age = 100'000};
}

}  // namespace

TEST_CASE("gap chain: the classes tile the ages, and the longest gaps fit a record") {
  for (uint32_t gap_class = 0; gap_class < 88; ++gap_class) {
    const uint32_t start = GapPosition::start_of(gap_class);
    const uint32_t end = start + GapPosition::width_of(gap_class);
    CHECK(GapPosition(start).gap_class() == gap_class);
    CHECK(GapPosition(end - 1).gap_class() == gap_class);
    CHECK(GapPosition::start_of(gap_class + 1) == end);
  }
  GapRecord record{};
  for (int use = 0; use < 100; ++use) {
    record.end_gap(UINT32_MAX);
  }
  CHECK(uint32_t{record.last} == GapPosition(kLongestGap).gap_class() + 1);
  CHECK(uint32_t{record.mean} == uint32_t{record.last});
  CHECK(uint32_t{record.uses} == GapRecord::kMostUses);
  CHECK(std::ranges::max(record.states()) < kGapStates);

  GapEvidence oldest{.open = {{record.states(), kLongestGap, false}}, .oldest_age = kLongestGap};
  const auto table = GapEstimator().fit(oldest);
  CHECK(table->index(record, kLongestGap) < table->index(record, 0));
  CHECK(table->outlook(record, kLongestGap).median() > 1e8);
}

TEST_CASE("gap chain: an age survives the wrap of the clock") {
  CHECK(GapRecord{.since = UINT32_MAX - 4}.age(5) == 10);
}

TEST_CASE("gap chain: the index is the best ratio over all horizons") {
  std::mt19937 random(1);
  for (int round = 0; round < 50; ++round) {
    std::vector<float> hazards(40);
    for (float& hazard : hazards) {
      hazard = std::pow(std::uniform_real_distribution(0.05F, 0.99F)(random), 4.0F);
    }
    const GapTable table = table_with(hazards);
    for (uint32_t age = 0; age + 1 < hazards.size(); ++age) {
      // The table's logarithm is up to 0.086 low.
      const double error = table.index({}, GapPosition::start_of(age)) -
                           std::log2(best_ratio_by_search(hazards, age));
      REQUIRE(error < 0.01);
      REQUIRE(error > -0.1);
    }
  }
}

TEST_CASE("gap chain: memoryless gaps give the medians and the odds of exponential races") {
  const GapTable fast = memoryless_table(3e-3);
  const GapTable slow = memoryless_table(1e-3);
  for (const uint32_t age : {0, 77, 600}) {
    const GapOutlook sooner = fast.outlook({}, age);
    const GapOutlook later = slow.outlook({}, 300);
    CHECK(sooner.median() == Approx(std::log(2) / 3e-3).epsilon(0.03));
    CHECK(sooner.before(later) == Approx(0.75).epsilon(0.01));
    CHECK(sooner.before(later) + later.before(sooner) == Approx(1).epsilon(1e-12));
    CHECK(sooner.before(sooner) == 0.5);
  }
  CHECK(std::isinf(memoryless_table(0).outlook({}, 0).median()));
}

TEST_CASE("gap chain: before any refit, an older page is never worth more") {
  const GapTable& table = GapTable::unfitted();
  for (uint32_t age = 1; age < 1U << 30; age *= 2) {
    CHECK(table.index({}, 2 * age) <= table.index({}, age));
  }
  CHECK(table.index({}, 1000) < table.index({}, 100));
}

TEST_CASE("gap chain: on a loop, a page gains worth as its turn nears") {
  const auto table = GapEstimator().fit(evidence_of(5000, 1000));
  CHECK(table->index({}, 800) > table->index({}, 10) + 2);
  CHECK(table->outlook({}, 400).median() == Approx(600).epsilon(0.1));
}

TEST_CASE("gap chain: pages that never return count once, and lower the chance of a hit") {
  GapEvidence evidence = evidence_of(1000, 1000);
  const float all_return = GapEstimator().fit(evidence)->index({}, 0);
  evidence.open.assign(3000, {GapRecord{}.states(), 5000, false});
  GapEstimator estimator;
  const float a_quarter_return = estimator.fit(evidence)->index({}, 0);
  CHECK(all_return - a_quarter_return == Approx(2).epsilon(0.1));

  evidence.closed.clear();
  CHECK(estimator.fit(evidence)->index({}, 0) == Approx(a_quarter_return).epsilon(0.001));
}

TEST_CASE("gap chain: a new phase displaces the old one, but lost evidence does not") {
  GapEstimator estimator;
  estimator.fit(evidence_of(5000, 100));
  GapEvidence next_phase = evidence_of(5000, 10'000);
  next_phase.complete = false;
  CHECK(estimator.fit(next_phase)->outlook({}, 0).median() == Approx(100).epsilon(0.1));
  next_phase.complete = true;
  CHECK(estimator.fit(next_phase)->outlook({}, 0).median() == Approx(10'000).epsilon(0.15));
}

TEST_CASE("page sample: it takes one page a block, and follows no stride") {
  const PageSample sample = PageSample::of(1 << 16, 1 << 12);
  REQUIRE(sample.shift() == 4);
  std::array<int, 16> by_offset{};
  for (uint32_t page = 0; page < 1 << 16; ++page) {
    by_offset[page % 16] += sample.contains(page) ? 1 : 0;
  }
  int total = 0;
  for (const int count : by_offset) {
    CHECK(count == Approx(256).epsilon(0.25));
    total += count;
  }
  CHECK(total == 1 << 12);
}

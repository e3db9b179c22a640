// The chains on which Karlin, Phillips and Raghavan's heuristics fail, and four ordinary ones.
#include <tbb/parallel_for.h>

#include "sim/chain/generators.hpp"
#include "sim/chain/solve/evaluation.hpp"
#include "tests/reproduce/table.hpp"

namespace mpager::testing {
namespace {

using namespace sim;

struct Column {
  std::string policy;
  Expected ratio;
  std::optional<Expected> eager_ratio;
};

struct Row {
  std::string label;
  chain::Chain chain;
  uint32_t capacity;
  std::vector<Column> columns;
  double length = 0;  // of the walks; by default, enough for 30,000 misses of any policy

  double optimum = 0;
  std::vector<Rates> rates;
};

void compute(Row& row) {
  const SolvableChain solvable = make_solvable(row.chain);
  row.optimum = find_optimum(solvable, row.capacity).rate();
  const auto length = static_cast<uint64_t>(row.length > 0 ? row.length : 30'000 / row.optimum);
  row.rates.resize(row.columns.size());
  tbb::parallel_for(size_t{0}, row.columns.size(), [&](size_t at) {
    row.rates[at] = evaluate(solvable, parse_policy_spec(row.columns[at].policy),
                             {.capacity = row.capacity,
                              .always_simulate = row.columns[at].ratio.is_simulated,
                              .walk = {.length = length}});
  });
}

void compute_all(std::vector<Row>& rows) {
  tbb::parallel_for(size_t{0}, rows.size(), [&](size_t at) { compute(rows[at]); });
}

void print_ratios(Table& table, const Row& row) {
  for (size_t at = 0; at < row.columns.size(); ++at) {
    table.cell(row.rates[at].real.value / row.optimum, row.columns[at].ratio);
    if (const std::optional<Expected>& eager = row.columns[at].eager_ratio) {
      table.cell(row.rates[at].eager.value().value / row.optimum, *eager);
    }
  }
}

struct Failure {
  uint32_t capacity;
  double steps_between_misses, heuristic, lru, lazy, eager;
};

struct Family {
  const char* label;
  const char* policy;
  chain::Chain (*chain)(uint32_t capacity);
  std::vector<Failure> failures;
  bool is_simulated = false;
};

const Family kFamilies[] = {{"random, lollipop(k-1, 2)",
                             "random",
                             [](uint32_t k) { return lollipop(k - 1, 2); },
                             {{6, 28.8, 2.1724, 1.45, 1.00, 1.68},
                              {12, 124.364, 3.5725, 1.88, 1.00, 1.80},
                              {24, 532.174, 6.5336, 2.28, 1.00, 1.89}}},
                            {"frequency-count, forked(k/2, k/2)",
                             "frequency-count",
                             [](uint32_t k) { return forked_lollipop(k / 2, k / 2); },
                             {{6, 25.6667, 1.8333, 1.30, 1.03, 1.80},
                              {12, 139.333, 3.1667, 1.74, 1.09, 2.09},
                              {24, 961.167, 6.0833, 2.16, 1.13, 2.28}}},
                            {"random-marking, lollipop(k/2+1, k/2)",
                             "random-marking",
                             [](uint32_t k) { return lollipop(k / 2 + 1, k / 2); },
                             {{6, 31.5, 2.20, 1.37, 1.00, 1.64},
                              {12, 169.714, 2.97, 1.72, 1.02, 1.83},
                              {24, 1093.85, 3.70, 2.06, 1.01, 1.92}},
                             true},
                            {"max-hitting, forked(2k/3, k/3)",
                             "max-hitting",
                             [](uint32_t k) { return forked_lollipop(2 * k / 3, k / 3); },
                             {{6, 22.5, 1.2500, 1.31, 1.02, 1.86},
                              {12, 140.25, 2.1250, 1.80, 1.07, 2.06},
                              {24, 1048.125, 4.0625, 2.30, 1.14, 2.28}}},
                            {"last:ties=soonest, ring(k+1, 1/2)",
                             "last:ties=soonest",
                             [](uint32_t k) { return ring(k + 1, 0.5); },
                             {{6, 12, 2.0, 2.00, 1.06, 1.80},
                              {12, 42, 3.5, 3.50, 1.08, 1.83},
                              {24, 156, 6.5, 6.50, 1.10, 1.82}}},
                            {"max-rank, hub(k)",
                             "max-rank",
                             [](uint32_t k) { return hub(k); },
                             {{24, 33.5589, 1.3956, 8.6, 1.00, 1.79},
                              {48, 122.707, 2.5850, 17.6, 1.00, 1.88},
                              {96, 474.204, 4.9799, 35.6, 1.00, 1.93}}},
                            {"max-commute:ties=soonest, ring(k+1, 1)",
                             "max-commute:ties=soonest",
                             [](uint32_t k) { return ring(k + 1, 1); },
                             {{6, 6, 6.0, 6.0, 1.71, 2.71},
                              {12, 12, 12.0, 12.0, 1.85, 2.85},
                              {24, 24, 24.0, 24.0, 1.92, 2.92}}}};

TEST_CASE("heuristics on their bad chains") {
  const auto simulated = [](double ratio) { return roughly(ratio, 0.05); };
  std::vector<Row> rows;
  std::vector<double> steps_between_misses;
  for (const Family& family : kFamilies) {
    for (const Failure& expected : family.failures) {
      rows.push_back({fmt::format("{}, k = {}", family.label, expected.capacity),
                      family.chain(expected.capacity),
                      expected.capacity,
                      {{family.policy, family.is_simulated ? simulated(expected.heuristic)
                                                           : exactly(expected.heuristic)},
                       {"dominating", exactly(1)},
                       {"median", exactly(1)},
                       {"lru", simulated(expected.lru)},
                       {"commute", simulated(expected.lazy), simulated(expected.eager)}}});
      steps_between_misses.push_back(expected.steps_between_misses);
    }
  }
  compute_all(rows);
  Table table("Ratios to the optimal online policy (OPT), with k of k+1 pages; ~ is simulated",
              {"heuristic, chain", "1/OPT", "heuristic", "dominating", "median", "lru", "commute",
               "(eager)"});
  for (size_t at = 0; at < rows.size(); ++at) {
    const double steps = steps_between_misses[at];
    table.row(rows[at].label).cell(1 / rows[at].optimum, {steps, steps * 1e-5, 3});
    print_ratios(table, rows[at]);
  }
}

TEST_CASE("the part that ties play") {
  std::vector<Row> rows{
      {"max-commute, ring(7, 1)", ring(7, 1), 6, {{"max-commute", exactly(12.0 / 7)}}},
      {"max-commute, ring(25, 1)", ring(25, 1), 24, {{"max-commute", exactly(48.0 / 25)}}},
      {"last, ring(7, 0.501)", ring(7, 0.501), 6, {{"last", exactly(1.9947)}}},
      {"last, ring(13, 0.501)", ring(13, 0.501), 12, {{"last", exactly(3.4767)}}},
      {"max-rank, hub(12)", hub(12), 12, {{"max-rank", exactly(1)}}}};
  compute_all(rows);
  Table table("The same with ties to the lowest page, or with none", {"heuristic, chain", "ratio"});
  for (const Row& row : rows) {
    print_ratios(table.row(row.label), row);
  }
}

TEST_CASE("policies on ordinary chains") {
  struct Ordinary {
    const char* label;
    chain::Chain chain;
    double optimum, dominating, median, hitting, commute_time, lru, random, lazy, eager;
  };
  const Ordinary chains[] = {
      {"zipf(12)", zipf(12, 1), 0.224362, 1, 1, 1, 1, 1.354, 1.548, 1.199, 1.555},
      {"ring(12, 1), smoothed by 0.1", smoothed(ring(12, 1), 0.1), 0.525537, 1, 1, 1, 1.4570, 1.613,
       1.352, 1.483, 1.582},
      {"ring(12, 0.8)", ring(12, 0.8), 0.391183, 1.1393, 1.1393, 1.0001, 1.5346, 1.534, 1.366,
       1.534, 1.534},
      {"lollipop(6, 6)", lollipop(6, 6), 0.096586, 1, 1, 1, 1, 1.147, 1.880, 1.026, 1.246}};
  const auto simulated = [](double ratio) { return roughly(ratio, 0.01, 3); };
  std::vector<Row> rows;
  for (const Ordinary& expected : chains) {
    rows.push_back({expected.label,
                    expected.chain,
                    6,
                    {{"dominating", exactly(expected.dominating)},
                     {"median", exactly(expected.median)},
                     {"max-hitting", exactly(expected.hitting)},
                     {"max-commute", exactly(expected.commute_time)},
                     {"lru", simulated(expected.lru)},
                     {"random", simulated(expected.random)},
                     {"commute", simulated(expected.lazy), simulated(expected.eager)}},
                    4e6});
  }
  compute_all(rows);
  Table table("Ratios to OPT with 6 of 12 pages",
              {"chain", "OPT", "dominating", "median", "max-hitting", "max-commute", "lru",
               "random", "commute", "(eager)"});
  for (size_t at = 0; at < rows.size(); ++at) {
    table.row(rows[at].label).cell(rows[at].optimum, exactly(chains[at].optimum, 6));
    print_ratios(table, rows[at]);
  }
}

}  // namespace
}  // namespace mpager::testing

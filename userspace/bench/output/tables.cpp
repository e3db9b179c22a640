#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <span>

#include "userspace/bench/output/output.hpp"

namespace mpager::bench {
namespace {

using Value = std::optional<double>;

// One number of a result, as JSON and the tables show it.
struct Quantity {
  const char* key;
  const char* title;
  Value (*of)(const Result&);
  double table_unit = 1;
  int table_decimals = 0;
};

template <int kPerMille>
Value percentile(const Result& result) {
  const Histogram& touches = result.total.touch_ns;
  return touches.count() == 0 ? std::nullopt : Value(touches.percentile(kPerMille / 10.0));
}

// Nothing for a part that the scenario does not have.
template <uint64_t Usage::*kPart>
Value per_fault(const Result& result) {
  const uint64_t part = result.total.usage.*kPart;
  return part == 0 ? std::nullopt : result.total.per_fault(part);
}

Value rest_per_fault(const Result& result) {
  const Usage& usage = result.total.usage;
  const auto stages_ns = static_cast<double>(usage.read_ns + usage.install_ns + usage.reclaim_ns);
  return stages_ns == 0 ? std::nullopt : result.total.per_fault(usage.waited_ns - stages_ns);
}

template <View kView, double Measurement::*kField>
Value only_in(const Result& result) {
  return result.source->group->view == kView ? Value(result.total.*kField) : std::nullopt;
}

Value peak_over_budget(const Result& result) {
  return result.total.peak_over_budget == 0 ? std::nullopt : Value(result.total.peak_over_budget);
}

// How far the rounds were apart, which tells how much a ratio can be trusted.
Value spread(const Result& result) {
  if (result.rounds.size() < 2) {
    return std::nullopt;
  }
  std::vector<double> rates;
  for (const Measurement& round : result.rounds) {
    rates.push_back(round.per_second(round.touches()));
  }
  return (std::ranges::max(rates) - std::ranges::min(rates)) / result.touches_per_s;
}

constexpr Quantity kTouches{"touches_per_s", "touches/s",
                            [](const Result& result) { return Value(result.touches_per_s); }};
constexpr Quantity kFaults{"faults_per_s", "faults/s",
                           [](const Result& result) { return Value(result.faults_per_s); }};
constexpr Quantity kP50{"p50_ns", "p50 us", percentile<500>, 1000, 1};
constexpr Quantity kP99{"p99_ns", "p99 us", percentile<990>, 1000, 1};
constexpr Quantity kP999{"p999_ns", "p99.9 us", percentile<999>, 1000, 1};
constexpr Quantity kSpread{"spread", "spread %", spread, 0.01};
constexpr Quantity kRatio{"ratio", "ratio", [](const Result& result) { return result.ratio; }, 1,
                          2};
constexpr Quantity kPeak{"peak_over_budget", "peak/budget", peak_over_budget, 1, 2};
constexpr Quantity kWaited{"waited_ns_per_fault", "waited us", per_fault<&Usage::waited_ns>, 1000,
                           2};
constexpr Quantity kRead{"read_ns_per_fault", "read us", per_fault<&Usage::read_ns>, 1000, 2};
constexpr Quantity kInstall{"install_ns_per_fault", "install us", per_fault<&Usage::install_ns>,
                            1000, 2};
constexpr Quantity kReclaim{"reclaim_ns_per_fault", "reclaim us", per_fault<&Usage::reclaim_ns>,
                            1000, 2};
constexpr Quantity kRest{"rest_ns_per_fault", "rest us", rest_per_fault, 1000, 2};
constexpr Quantity kPolicyCpu{"policy_cpu_ns_per_fault", "policy CPU us",
                              per_fault<&Usage::policy_cpu_ns>, 1000, 2};
constexpr Quantity kCpu{"cpu_ns_per_fault", "all CPU us", per_fault<&Usage::cpu_ns>, 1000, 2};
constexpr Quantity kSoft{"soft_faults_per_fault", "soft faults", per_fault<&Usage::soft_faults>, 1,
                         2};
constexpr Quantity kWritten{"pages_written_per_fault", "writes", per_fault<&Usage::pages_written>,
                            1, 2};
constexpr Quantity kIdleCpu{"idle_cpu_ns_per_s", "CPU us/s",
                            only_in<View::kIdle, &Measurement::idle_cpu_ns_per_s>, 1000};
constexpr Quantity kRegionRam{"region_bytes", "region KiB",
                              only_in<View::kUntouched, &Measurement::region_bytes>, kKiB};
constexpr Quantity kPagerRam{"pager_bytes", "pager KiB",
                             only_in<View::kUntouched, &Measurement::pager_bytes>, kKiB};
constexpr Quantity kFullest{"fullest_node_over_mean", "fullest/mean",
                            only_in<View::kCluster, &Measurement::fullest_node>, 1, 3};
constexpr Quantity kEmptiest{"emptiest_node_over_mean", "emptiest/mean",
                             only_in<View::kCluster, &Measurement::emptiest_node>, 1, 3};
constexpr Quantity kServerRam{"server_bytes", "servers MiB",
                              only_in<View::kCluster, &Measurement::server_bytes>, kMiB};

constexpr std::array kAllQuantities{
    kTouches, kFaults,  kP50,       kP99,      kP999,    kSpread,    kRatio,    kPeak,
    kWaited,  kRead,    kInstall,   kReclaim,  kRest,    kPolicyCpu, kCpu,      kSoft,
    kWritten, kIdleCpu, kRegionRam, kPagerRam, kFullest, kEmptiest,  kServerRam};

constexpr std::array kBreakdown{kWaited,    kRead, kInstall, kReclaim, kRest,
                                kPolicyCpu, kCpu,  kSoft,    kWritten};
constexpr const char* kBreakdownCaption =
    "For each hard fault: the program's wait and its parts, CPU, and other work";

std::vector<Quantity> quantities_for(const Rows& rows) {
  switch (rows[0]->source->group->view) {
    case View::kDisturbance:
      return {kP50, kP99, kP999};
    case View::kRemote:
      // Percentiles count hits too, so it is the mean wait that compares with a GET's.
      return {kFaults, kWaited, kP50, kP99, kSpread, kPeak, kRatio};
    case View::kCluster:
      return {kFaults, kWaited, kPeak, kFullest, kEmptiest, kServerRam};
    case View::kCpu:
      return {kTouches, kFaults, kP99, kPolicyCpu, kCpu, kRatio};
    case View::kPolicy:
      return {kTouches, kFaults, kP99, kPolicyCpu, kCpu};
    case View::kIdle:
      return {kIdleCpu};
    case View::kUntouched:
      return {kRegionRam, kPagerRam};
    case View::kSpeed:
      break;
  }
  std::vector<Quantity> quantities{kTouches, kFaults, kP50, kP99, kP999, kSpread, kRatio};
  // Speed that was bought with RAM must not pass unseen.
  if (std::ranges::any_of(rows, [](const Result* row) { return peak_over_budget(*row) > 1; })) {
    quantities.insert(quantities.end() - 1, kPeak);
  }
  return quantities;
}

// Only the random workload counts CPU. A sequential pass has too few hard faults to divide by.
bool has_breakdown(const Result* row) {
  const View view = row->source->group->view;
  return (view == View::kSpeed || view == View::kRemote) && row->total.usage.cpu_ns > 0;
}

void print_table(const std::string& caption, const Rows& rows,
                 std::span<const Quantity> quantities) {
  const bool ends_in_ratio = quantities.back().of == kRatio.of;
  const auto print_row = [&](const std::string& name, const std::string& baseline, auto cell) {
    fmt::print("{:<30}", name);
    for (const Quantity& quantity : quantities) {
      fmt::print(" {:>{}}", cell(quantity), std::max<size_t>(std::strlen(quantity.title) + 1, 8));
    }
    fmt::print("{}\n", ends_in_ratio && !baseline.empty() ? "  " + baseline : "");
  };
  fmt::print("{}\n", caption);
  print_row("scenario", "to", [](const Quantity& quantity) { return quantity.title; });
  for (const Result* row : rows) {
    print_row(
        row->scenario, row->ratio ? row->source->baseline : "", [&](const Quantity& quantity) {
          const Value value = quantity.of(*row);
          return value
                     ? fmt::format("{:.{}f}", *value / quantity.table_unit, quantity.table_decimals)
                     : "-";
        });
  }
}

report::Table page_table(const char* title, const Rows& rows,
                         std::span<const Quantity> quantities) {
  report::Table table{.title = title, .columns = {{"scenario", report::Unit::kText}}};
  for (const Quantity& quantity : quantities) {
    table.columns.push_back({quantity.title});
  }
  const bool ends_in_ratio = quantities.back().of == kRatio.of;
  if (ends_in_ratio) {
    table.columns.push_back({"to", report::Unit::kText});
  }
  for (const Result* row : rows) {
    std::vector<report::Value>& cells = table.rows.emplace_back(1, row->scenario);
    for (const Quantity& quantity : quantities) {
      cells.emplace_back(quantity.of(*row).value_or(NAN) / quantity.table_unit);
    }
    if (ends_in_ratio) {
      cells.emplace_back(row->ratio ? row->source->baseline : "");
    }
  }
  return table;
}

// The results come in pairs: without a disturbance, then with it.
void print_disturbance(const std::vector<Result>& results) {
  fmt::print("{:<16}{:>11}{:>9}{:>9}{:>10}{:>15}\n", "faults", "samples", "p50 us", "p99 us",
             "p99.9 us", "p99 / without");
  for (size_t row = 0; row < results.size(); ++row) {
    const auto microseconds = [&](size_t index, double percent) {
      return static_cast<double>(results[index].total.touch_ns.percentile(percent)) / 1000;
    };
    fmt::print("{:<16}{:>11}{:>9.1f}{:>9.1f}{:>10.1f}{:>15.2f}\n", results[row].scenario,
               results[row].total.touch_ns.count(), microseconds(row, 50), microseconds(row, 99),
               microseconds(row, 99.9), microseconds(row, 99) / microseconds(row - row % 2, 99));
  }
}

std::string as_json(const Histogram& histogram) {
  std::vector<std::string> buckets;
  histogram.for_each_bucket([&](uint64_t middle, uint64_t count) {
    buckets.push_back(fmt::format("[{}, {}]", middle, count));
  });
  return fmt::format("[{}]", fmt::join(buckets, ", "));
}

}  // namespace

void print_json(const Report& report, bool with_histograms) {
  // Names need no escaping, as all of them are ours.
  std::vector<std::string> objects;
  for (const Result& result : report.results) {
    std::string object = fmt::format(R"("scenario": "{}")", result.scenario);
    if (!result.rounds.empty()) {
      object += fmt::format(R"(, "group": "{}", "rounds": {})", result.source->group->name,
                            result.rounds.size());
    }
    if (result.ratio) {
      object += fmt::format(R"(, "baseline": "{}")", result.source->baseline);
    }
    for (const Quantity& quantity : kAllQuantities) {
      if (const Value value = quantity.of(result)) {
        object += fmt::format(R"(, "{}": {})", quantity.key, std::round(*value * 1000) / 1000);
      }
    }
    if (with_histograms) {
      object += R"(, "histogram": )" + as_json(result.total.touch_ns);
    }
    objects.push_back("  {" + object + "}");
  }
  fmt::print("[\n{}\n]\n", fmt::join(objects, ",\n"));
}

void print_tables(const Report& report) {
  if (report.results[0].source->group->view == View::kDisturbance) {
    print_disturbance(report.results);
    return;
  }
  fmt::print("{} working set and {} budget, unless a table says otherwise\n",
             format_size(kWorkingSetBytes), format_size(kBudgetBytes));
  Rows staged;
  for (const Rows& rows : report.by_group()) {
    const Group& group = *rows[0]->source->group;
    print_table(fmt::format("\n{}: {}", group.name, group.caption), rows, quantities_for(rows));
    std::ranges::copy_if(rows, std::back_inserter(staged), has_breakdown);
  }
  if (!staged.empty()) {
    print_table(fmt::format("\n{}", kBreakdownCaption), staged, kBreakdown);
  }
}

std::vector<report::Table> page_tables(const Rows& rows) {
  std::vector tables{page_table("Results", rows, quantities_for(rows))};
  Rows staged;
  std::ranges::copy_if(rows, std::back_inserter(staged), has_breakdown);
  if (!staged.empty()) {
    tables.push_back(page_table(kBreakdownCaption, staged, kBreakdown));
  }
  return tables;
}

}  // namespace mpager::bench

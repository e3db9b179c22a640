#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "userspace/bench/disturbance.hpp"
#include "userspace/bench/run_scenario.hpp"
#include "userspace/bench/suite.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

using namespace std::chrono_literals;

struct Options {
  bool json = false;
  bool quick = false;
  bool disturbance = false;
  std::string scenarios;
  std::string policy;
  uint64_t reader_milliseconds = 0;
};

void print_json(const std::vector<bench::Result>& results) {
  fmt::print("[");
  for (const bench::Result& result : results) {
    fmt::print(
        "{}\n  {{\"scenario\": \"{}\", \"touches_per_s\": {:.1f}, \"faults_per_s\": {:.1f}, "
        "\"p50_ns\": {}, \"p99_ns\": {}, \"p999_ns\": {}}}",
        &result == results.data() ? "" : ",", result.scenario, result.touches_per_s,
        result.faults_per_s, result.touch_ns.percentile(50), result.touch_ns.percentile(99),
        result.touch_ns.percentile(99.9));
  }
  fmt::print("\n]\n");
}

void print_table(const std::vector<bench::Result>& results, const bench::Settings& settings) {
  constexpr std::string_view kRow = "{:<16}{:>11}{:>11}{:>9}{:>9}{:>10}{:>19}\n";
  const char* const yardstick_name = bench::kTextbookPinned.name;
  const auto yardstick = std::find_if(results.begin(), results.end(), [&](const auto& result) {
    return result.scenario == yardstick_name;
  });
  fmt::print("{} working set, {} budget, {} x {} ms\n\n", format_size(bench::kWorkingSetBytes),
             format_size(bench::kBudgetBytes), settings.rounds, settings.duration.count());
  fmt::print(kRow, "scenario", "touches/s", "faults/s", "p50 us", "p99 us", "p99.9 us",
             fmt::format("/ {}", yardstick_name));
  for (const bench::Result& result : results) {
    const auto microseconds = [&](double percent) {
      return fmt::format("{:.1f}", static_cast<double>(result.touch_ns.percentile(percent)) / 1000);
    };
    fmt::print(kRow, result.scenario, std::llround(result.touches_per_s),
               std::llround(result.faults_per_s), microseconds(50), microseconds(99),
               microseconds(99.9),
               yardstick == results.end()
                   ? "-"
                   : fmt::format("{:.2f}", result.touches_per_s / yardstick->touches_per_s));
  }
}

// The results come in pairs: without a disturbance, then with it.
void print_disturbance(const std::vector<bench::Result>& results) {
  fmt::print("{:<16}{:>11}{:>9}{:>9}{:>10}{:>15}\n", "faults", "samples", "p50 us", "p99 us",
             "p99.9 us", "p99 / without");
  for (size_t row = 0; row < results.size(); ++row) {
    const auto microseconds = [&](size_t index, double percent) {
      return static_cast<double>(results[index].touch_ns.percentile(percent)) / 1000;
    };
    fmt::print("{:<16}{:>11}{:>9.1f}{:>9.1f}{:>10.1f}{:>15.2f}\n", results[row].scenario,
               results[row].touch_ns.count(), microseconds(row, 50), microseconds(row, 99),
               microseconds(row, 99.9), microseconds(row, 99) / microseconds(row - row % 2, 99));
  }
}

int run_bench(const Options& options) {
  if (options.reader_milliseconds != 0) {
    if (std::cmp_greater(options.reader_milliseconds, 1h / 1ms)) {
      throw InputError(fmt::format("{} is limited to an hour", bench::kReaderOption));
    }
    const auto act = options.disturbance ? bench::act_as_disturbed_reader : bench::act_as_reader;
    act(std::chrono::milliseconds(options.reader_milliseconds));
    return 0;
  }
  if (options.disturbance) {
    const auto print = options.json ? print_json : print_disturbance;
    print(bench::measure_disturbance(options.quick ? 3s : 15s));
    return 0;
  }
  bench::Settings settings{.policy = options.policy};
  if (options.quick) {
    settings.rounds = 3;
    settings.duration = 300ms;
  }
  const bench::Report report = run_suite(bench::choose_scenarios(options.scenarios), settings);
  if (report.results.empty()) {
    throw Error("no scenario was measured");
  }
  if (options.json) {
    print_json(report.results);
  } else {
    print_table(report.results, settings);
  }
  return report.failed ? 1 : 0;
}

Action declare(Arguments& arguments) {
  auto options = std::make_shared<Options>();
  arguments.flag("--json", options->json, "Print JSON instead of a table");
  arguments.flag("--quick", options->quick, "Fewer and shorter rounds, for a rough figure");
  arguments.flag(bench::kDisturbanceOption, options->disturbance,
                 "Instead, measure how policy swaps and refits delay faults, with 1 GiB resident");
  arguments.text({"--scenario", "NAME,...", "Only these, out of " + bench::scenario_names()},
                 options->scenarios);
  arguments.text({"--policy", "SPEC", "The pager's policy in the run scenario"}, options->policy);
  arguments.number({bench::kReaderOption, "MILLISECONDS",
                    "Internal: be the program that the run scenario pages"},
                   options->reader_milliseconds);
  return [options] { return run_bench(*options); };
}

const Registration registration({
    .name = "bench",
    .summary = "Measure the cost of a page fault, beside the kernel and a textbook handler",
    .example = "sudo mpager bench --quick --scenario textbook-pinned,run",
    .declare = declare,
});

}  // namespace
}  // namespace mpager::cli

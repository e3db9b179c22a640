#include <fmt/format.h>

#include <memory>
#include <utility>

#include "common/base/text.hpp"
#include "common/policy/policy_spec.hpp"
#include "common/report/page_file.hpp"
#include "userspace/bench/catalog.hpp"
#include "userspace/bench/disturbance.hpp"
#include "userspace/bench/output/page.hpp"
#include "userspace/bench/output/tables.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

using namespace std::chrono_literals;

struct Options {
  bool json = false;
  bool histograms = false;
  bool quick = false;
  bool large = false;
  bool list = false;
  bool disturbance = false;
  std::string only;
  std::string rounds;
  std::string seconds;
  std::string policy;
  std::string html;
  uint64_t reader_milliseconds = 0;
};

template <typename Number>
Number parse_within(const char* option, const std::string& text, Number least, Number most) {
  const std::optional<Number> number = parse_number<Number>(text);
  if (!number || !(*number >= least && *number <= most)) {
    throw InputError(fmt::format("{} takes a number from {} to {}, not '{}'", option, least, most,
                                 excerpt(text)));
  }
  return *number;
}

bench::Plan plan_of(const Options& options) {
  bench::Plan plan{.policy = options.policy};
  if (options.quick) {
    plan.rounds = 2;
    plan.duration = 250ms;
  }
  if (!options.rounds.empty()) {
    plan.rounds = parse_within("--rounds", options.rounds, 1U, 1000U);
  }
  if (!options.seconds.empty()) {
    plan.duration = std::chrono::round<std::chrono::milliseconds>(
        std::chrono::duration<double>(parse_within("--seconds", options.seconds, 0.01, 3600.0)));
  }
  if (!plan.policy.empty() && !is_live(*parse_policy_spec(plan.policy).policy)) {
    throw InputError(fmt::format("the policy '{}' runs in the simulator only", plan.policy));
  }
  return plan;
}

std::vector<const bench::Scenario*> scenarios_of(const Options& options) {
  const std::string usual = options.quick ? bench::kMainGroup : "default";
  return bench::choose_scenarios((options.only.empty() ? usual : options.only) +
                                 (options.large ? std::string(",") + bench::kLargeGroup : ""));
}

void list_scenarios() {
  const bench::Group* group = nullptr;
  for (const bench::Scenario& scenario : bench::all_scenarios()) {
    if (std::exchange(group, scenario.group) != scenario.group) {
      fmt::print("{}: {}\n", group->name, group->caption);
    }
    fmt::print("  {}{}\n", scenario.name, scenario.is_default ? "" : " (on request)");
  }
}

int act_as_reader(const Options& options) {
  if (std::cmp_greater(options.reader_milliseconds, 1h / 1ms)) {
    throw InputError(fmt::format("{} is limited to an hour", bench::kReaderOption));
  }
  const std::chrono::milliseconds duration(options.reader_milliseconds);
  if (options.disturbance) {
    bench::act_as_disturbed_reader(duration);
    return 0;
  }
  const std::vector<const bench::Scenario*> scenarios = scenarios_of(options);
  if (scenarios.size() != 1) {
    throw InputError(fmt::format("{} needs --only with one scenario", bench::kReaderOption));
  }
  return bench::act_as_reader(*scenarios.front(), {duration, options.policy});
}

bench::Report measure(const Options& options) {
  const bench::Plan plan = plan_of(options);
  if (!options.disturbance) {
    return run_suite(scenarios_of(options), plan);
  }
  const std::chrono::milliseconds usual = options.quick ? 3s : 15s;
  return {bench::measure_disturbance(options.seconds.empty() ? usual : *plan.duration)};
}

int run_bench(const Options& options) {
  if (options.reader_milliseconds != 0) {
    return act_as_reader(options);
  }
  if (options.list) {
    list_scenarios();
    return 0;
  }
  std::optional<report::PageFile> page;
  if (!options.html.empty()) {
    page.emplace(options.html);
  }
  const bench::Report report = measure(options);
  if (report.results.empty()) {
    throw Error("no scenario was measured");
  }
  if (options.json || options.histograms) {
    print_json(report.results, options.histograms);
  } else if (options.disturbance) {
    print_disturbance(report.results);
  } else {
    print_tables(report.results);
  }
  if (page) {
    page->write(bench::page_of(report));
  }
  return report.failed ? 1 : 0;
}

Action declare(Arguments& arguments) {
  auto options = std::make_shared<Options>();
  arguments.flag("--json", options->json, "Print JSON instead of tables");
  arguments.flag("--histograms", options->histograms, "Print JSON with each whole histogram");
  arguments.text({"--html", "FILE", "Also draw the results as a web page"}, options->html);
  arguments.flag("--quick", options->quick,
                 "The main scenarios in short rounds, for a rough figure");
  arguments.text({"--only,--scenario", "NAME,...", "These scenarios or groups, or 'all'"},
                 options->only);
  arguments.flag("--list", options->list, "List the scenarios and groups");
  arguments.text({"--rounds", "N", "Times to measure each scenario"}, options->rounds);
  arguments.text({"--seconds", "S", "Length of each measurement, such as 0.5"}, options->seconds);
  arguments.text({"--policy", "SPEC", "The policy of run and of regions"}, options->policy);
  arguments.flag("--large", options->large,
                 "Also compare footprints of 800 MiB and 8 GiB; needs minutes, and 10 GiB of RAM");
  arguments.flag(bench::kDisturbanceOption, options->disturbance,
                 "Instead, measure how policy swaps and refits delay faults, with 1 GiB resident");
  arguments.number({bench::kReaderOption, "MILLISECONDS", "Internal: make one measurement"},
                   options->reader_milliseconds);
  return [options] { return run_bench(*options); };
}

const Registration registration({
    .name = "bench",
    .summary = "Measure the cost of a page fault, beside the kernel and a textbook handler",
    .example =
        "sudo mpager bench --only textbook-pinned,run,region-inline --rounds 2 --seconds 0.5",
    .declare = declare,
});

}  // namespace
}  // namespace mpager::cli

#include <fmt/format.h>

#include <utility>

#include "common/report/page_file.hpp"
#include "userspace/bench/child_process.hpp"
#include "userspace/bench/disturbance.hpp"
#include "userspace/bench/output/output.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

constexpr uint64_t kMillisecondsAnHour = 3'600'000;

int list_scenarios() {
  const bench::Group* group = nullptr;
  for (const bench::Scenario& scenario : bench::all_scenarios()) {
    if (std::exchange(group, scenario.group) != scenario.group) {
      fmt::print("{}: {}\n", group->name, group->caption);
    }
    fmt::print("  {}{}\n", scenario.name, scenario.is_default ? "" : " (on request)");
  }
  return 0;
}

int measure_and_print(const bench::Plan& plan, bool json, bool histograms,
                      const std::string& html) {
  std::optional<report::PageFile> page;
  if (!html.empty()) {
    page.emplace(html);
  }
  const bench::Report report = bench::measure(plan);
  if (json || histograms) {
    print_json(report, histograms);
  } else {
    print_tables(report);
  }
  if (page) {
    page->write(page_of(report));
  }
  return report.failed ? 1 : 0;
}

int run_bench(Arguments& arguments) {
  bench::Plan plan;
  bool json = false;
  bool histograms = false;
  bool list = false;
  std::string html;
  uint64_t child_milliseconds = 0;
  arguments.flag("--json", json, "Print JSON instead of tables");
  arguments.flag("--histograms", histograms, "Print JSON with each whole histogram");
  arguments.text({"--html", kFile, "Also draw the results as a web page"}, html);
  arguments.flag("--quick", plan.is_quick,
                 "The main scenarios in short rounds, for a rough figure");
  arguments.text({"--only,--scenario", "NAME,...", "These scenarios or groups, or 'all'"},
                 plan.only);
  arguments.flag("--list", list, "List the scenarios and groups");
  arguments.whole({"--rounds", "N", "Times to measure each scenario"}, plan.rounds, 1, 1000);
  arguments.real({"--seconds", "S", "Length of each measurement, such as 0.5"}, plan.seconds, 0.01,
                 3600);
  arguments.text({"--policy", kLivePolicy, "The policy of run and of regions"}, plan.policy);
  arguments.flag("--large", plan.adds_large,
                 "Also compare footprints of 800 MiB and 8 GiB; needs minutes, and 10 GiB of RAM");
  arguments.flag(bench::kDisturbanceOption, plan.is_disturbance,
                 "Instead, measure how policy swaps and refits delay faults, with 1 GiB resident");
  arguments.whole(
      {bench::kChildOption, "MILLISECONDS", "Internal: make one measurement", Arguments::kInternal},
      child_milliseconds, 0, kMillisecondsAnHour);
  arguments.text({bench::kServerOption, "URL", "Internal: its servers", Arguments::kInternal},
                 plan.server_url);
  return arguments.parse_then([&] {
    if (child_milliseconds != 0) {
      return bench::measure_as_child(plan, std::chrono::milliseconds(child_milliseconds));
    }
    return list ? list_scenarios() : measure_and_print(plan, json, histograms, html);
  });
}

const Registration kBench({
    .name = "bench",
    .summary = "Measure the cost of a page fault, beside the kernel and a textbook handler",
    .example =
        "sudo mpager bench --only textbook-pinned,run,region-inline --rounds 2 --seconds 0.5",
    .run = run_bench,
});

}  // namespace
}  // namespace mpager::cli

#include <fmt/format.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/report/page_file.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/output/json.hpp"
#include "sim/output/sweep_page.hpp"
#include "sim/output/sweep_results.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/messages.hpp"
#include "userspace/cli/sim/shared_arguments.hpp"

namespace mpager::cli {
namespace {

constexpr uint64_t kSlowestFaultUs = 1000000;

sim::Shard parse_shard(const std::string& text) {
  const std::vector<std::string> parts = split(text, '/');
  const sim::Shard shard{parse_number<uint32_t>(parts.front()).value_or(0),
                         parse_number<uint32_t>(parts.back()).value_or(0)};
  if (parts.size() != 2 || shard.number == 0 || shard.number > shard.count) {
    throw InputError(
        fmt::format("'{}' is not a shard; give I/N, where I is from 1 to N", excerpt(text)));
  }
  return shard;
}

void declare_pager(Arguments& arguments, sim::PagerOptions& pager) {
  arguments
      .value({"--observe", "", "Show policies every hit, or only those a pager sees (default all)"},
             [&](auto& choice) { pager.parking = choice == "parked"; })
      .choices = {"all", "parked"};
  arguments
      .value({"--prefetch", "", "Run the pager's prefetcher (default off)"},
             [&](auto& choice) { pager.prefetch = choice == "on"; })
      .choices = {"on", "off"};
  arguments.whole({"--soft-fault-us", "N", "Cost of touching a parked page (default 12)"},
                  pager.soft_fault_us, 0, kSlowestFaultUs);
  arguments.whole({"--hard-fault-us", "N", "Cost of a miss (default 120)"}, pager.hard_fault_us, 0,
                  kSlowestFaultUs);
  arguments.whole(
      {"--mapped-percent", "N", "Keep this share mapped (default 0: adapt it to the costs)"},
      pager.mapped_percent, 0, 100);
}

void declare_measures(Arguments& arguments, sim::MeasureOptions& options) {
  const auto declare = [&](const char* name, const char* help, double& target, double most) {
    arguments.real({name, "X", help}, target, 0, most).needs = "--measures";
  };
  declare("--penalty", "Time of a miss in the access time, in hits (default 100)", options.penalty,
          1e12);
  declare("--loose-delta", "Share of capacities that the loose ratio excuses (default 0.1)",
          options.loose_delta, 1);
  declare("--loose-epsilon", "Miss ratio that it finds negligible (default 0.001)",
          options.loose_epsilon, 1);
}

std::string describe(const sim::SweepProgress& progress) {
  const auto millions = static_cast<double>(progress.requests_read) / 1e6;
  return millions == 0 ? ""
                       : fmt::format("{:.1f} million requests read, {} of {} rows done", millions,
                                     progress.cells_done.load(), progress.cells.load());
}

using Format = std::string (*)(const sim::Sweep&, std::span<const sim::Cell>);

int run_and_print(const sim::Sweep& sweep, Format format, const std::string& html) {
  std::optional<report::PageFile> page;
  if (!html.empty()) {
    page.emplace(html, sweep.traces);
  }
  sim::SweepProgress progress;
  const sim::SweepResult result = with_progress([&] { return describe(progress); },
                                                [&] { return sim::run_sweep(sweep, progress); });
  if (!result.is_refused()) {
    fmt::print("{}", format(sweep, result.cells));
  }
  std::ranges::for_each(result.warnings, warn);
  const int status = report_failures(result.failures);
  if (page && !result.is_refused()) {
    page->write(sim::page_of_sweep(sweep, result));
  }
  return status;
}

int simulate(Arguments& arguments) {
  sim::Sweep sweep;
  sim::MeasureOptions measure_options;
  std::vector<std::string> policies;
  std::vector<std::string> capacities;
  std::string chain;
  std::string shard = "1/1";
  std::string html;
  bool measures = false;
  bool json = false;
  bool csv = false;
  arguments.texts({"traces", kTrace, "Files of page ids, plain or compressed; - is standard input",
                   Arguments::kRequired},
                  sweep.traces);
  declare_policies(arguments, policies);
  arguments.list(
      {"--capacity", "C,...", "Pages (500 or 1..64), a size (64M) or a share of the pages (10%)",
       Arguments::kRequired},
      capacities);
  arguments.whole({"--warmup", "N", "Serve the first N requests without counting them"},
                  sweep.warmup);
  arguments.whole({"--seed", "N", "Seed of the policies' randomness (default 0)"}, sweep.seed);
  arguments.whole({"--threads", "N", "Replays to run at once (default: one on each core)"},
                  sweep.threads);
  arguments.text({"--chain", kFile, "The Markov chain whose states the ids are"}, chain);
  declare_pager(arguments, sweep.pager);
  arguments.text(
      {"--shard", "I/N", "Run the Ith of N parts, from 1; their CSV outputs concatenate"}, shard);
  arguments.flag("--measures", measures,
                 "Add standard errors, ratios to Belady, access times and phases");
  declare_measures(arguments, measure_options);
  declare_reading(arguments, sweep.reading);
  arguments.flag("--json", json, "Print JSON");
  arguments.flag("--csv", csv, "Print CSV").excludes = "--json";
  arguments.text({"--html", kFile, "Also draw the results as a web page"}, html);
  return arguments.parse_then([&] {
    if (std::ranges::count(sweep.traces, "-") + (chain == "-" ? 1 : 0) > 1) {
      throw InputError("standard input can be read only once");
    }
    sweep.shard = parse_shard(shard);
    sweep.policies = parse_policies(policies);
    sweep.capacities = sim::parse_capacities(capacities);
    sweep.measures = measures ? std::optional(measure_options) : std::nullopt;
    sweep.summarizes_traces = !html.empty();
    if (!chain.empty()) {
      sweep.chain = sim::read_chain_file(chain, warn);
    }
    const Format format = json ? sim::sweep_as_json : csv ? sim::sweep_as_csv : sim::sweep_as_text;
    return run_and_print(sweep, format, html);
  });
}

const Registration kSim({.name = "sim",
                         .summary = "Count the misses of policies on traces",
                         .example = "mpager sim trace.txt.zst --policy lru,arc --capacity 10%,64M",
                         .run = simulate});

}  // namespace
}  // namespace mpager::cli

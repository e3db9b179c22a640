#include <fmt/format.h>

#include <algorithm>
#include <memory>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/report/page_file.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/output/sweep_results.hpp"
#include "sim/output/sweep_page.hpp"
#include "sim/sweep/sweep.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/lists.hpp"
#include "userspace/cli/sim/messages.hpp"
#include "userspace/cli/sim/trace_arguments.hpp"

namespace mpager::cli {
namespace {

struct SimArguments {
  sim::Sweep sweep;
  TraceArguments reading;
  std::vector<std::string> policy_lists;
  std::vector<std::string> capacity_lists;
  std::string chain_path;
  std::string html;
  std::string observe = "all";
  std::string prefetch = "off";
  std::string shard = "1/1";
  std::string penalty;
  std::string loose_delta;
  std::string loose_epsilon;
  bool measures = false;
  bool json = false;
  bool csv = false;
};

void complete_pager_options(SimArguments& given) {
  constexpr uint64_t kSlowestFaultUs = 1000000;
  sim::PagerOptions& pager = given.sweep.pager;
  pager.parking = given.observe == "parked";
  pager.prefetch = given.prefetch == "on";
  if (std::max(pager.soft_fault_us, pager.hard_fault_us) > kSlowestFaultUs) {
    throw InputError(
        fmt::format("--soft-fault-us and --hard-fault-us must be at most {}", kSlowestFaultUs));
  }
  if (pager.mapped_percent > 100) {
    throw InputError("--mapped-percent must be at most 100");
  }
  if (!pager.parking && pager != sim::PagerOptions{.prefetch = pager.prefetch}) {
    throw InputError("--soft-fault-us, --hard-fault-us and --mapped-percent need --observe parked");
  }
}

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

std::optional<sim::MeasureOptions> measure_options(const SimArguments& given) {
  sim::MeasureOptions options;
  const auto set = [&](double& target, const std::string& typed, const char* flag, double most) {
    if (typed.empty()) {
      return;
    }
    target = parse_number<double>(typed).value_or(-1);
    if (!given.measures || !(target >= 0 && target <= most)) {
      throw InputError(fmt::format("{} needs --measures, and a number from 0 to {}", flag, most));
    }
  };
  set(options.penalty, given.penalty, "--penalty", 1e12);
  set(options.loose_delta, given.loose_delta, "--loose-delta", 1);
  set(options.loose_epsilon, given.loose_epsilon, "--loose-epsilon", 1);
  if (given.measures && !given.sweep.reading.size_column.empty()) {
    throw InputError("--measures compares with Belady's optimum, which is none with --size-column");
  }
  return given.measures ? std::optional(options) : std::nullopt;
}

sim::SweepResult run_with_progress(const sim::Sweep& sweep) {
  sim::SweepProgress progress;
  const ProgressLine line([&progress] {
    const auto millions = static_cast<double>(progress.requests_read) / 1e6;
    return millions == 0 ? ""
                         : fmt::format("{:.1f} million requests read, {} of {} rows done", millions,
                                       progress.cells_done.load(), progress.cells.load());
  });
  return sim::run_sweep(sweep, progress);
}

int simulate(SimArguments& given) {
  sim::Sweep& sweep = given.sweep;
  if (given.json && given.csv) {
    throw InputError("choose one of --json and --csv");
  }
  sweep.reading = given.reading.options();
  sweep.shard = parse_shard(given.shard);
  sweep.measures = measure_options(given);
  if (std::ranges::count(sweep.traces, "-") + (given.chain_path == "-" ? 1 : 0) > 1) {
    throw InputError("standard input can be read only once");
  }
  complete_pager_options(given);
  sweep.policies = parse_policies(given.policy_lists);
  sweep.capacities = sim::parse_capacities(items_of(given.capacity_lists));
  if (!given.chain_path.empty()) {
    sweep.chain = sim::read_chain_file(given.chain_path, warn);
  }
  std::optional<report::PageFile> page;
  if (!given.html.empty()) {
    page.emplace(given.html, sweep.traces);
    sweep.summarizes_traces = true;
  }
  const sim::SweepResult result = run_with_progress(sweep);
  const bool is_refused =
      result.cells.empty() &&
      std::ranges::any_of(result.failures, &sim::PolicyFailure::is_input_at_fault);
  if (!is_refused) {
    const auto format = given.json  ? sim::format_json
                        : given.csv ? sim::format_csv
                                    : sim::format_table;
    fmt::print("{}", format(sweep, result.cells));
  }
  std::ranges::for_each(result.warnings, warn);
  const int status = report_failures(result.failures);
  if (page && !is_refused) {
    page->write(sim::page_of_sweep(sweep, result));
  }
  return status;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<SimArguments>();
  sim::Sweep& sweep = given->sweep;
  arguments.texts({"traces", "TRACE", "Files of page ids, plain or compressed; - is standard input",
                   Arguments::kRequired},
                  sweep.traces);
  arguments.texts({"--policy", "SPEC,...", "Policies, each name[:key=value]... or a plugin's path",
                   Arguments::kRequired},
                  given->policy_lists);
  arguments.texts(
      {"--capacity", "C,...", "Pages (500 or 1..64), a size (64M) or a share of the pages (10%)",
       Arguments::kRequired},
      given->capacity_lists);
  arguments.number({"--warmup", "N", "Serve the first N requests without counting them"},
                   sweep.warmup);
  arguments.number({"--seed", "N", "Seed of the policies' randomness (default 0)"}, sweep.seed);
  arguments.number({"--threads", "N", "Replays to run at once (default: one on each core)"},
                   sweep.threads);
  arguments.text({"--chain", "FILE", "The Markov chain whose states the ids are"},
                 given->chain_path);
  arguments.choice(
      {"--observe", "all|parked", "Show policies every hit, or only those a pager sees"},
      given->observe, {"all", "parked"});
  arguments.choice({"--prefetch", "on|off", "Run the pager's prefetcher (default off)"},
                   given->prefetch, {"on", "off"});
  arguments.number({"--soft-fault-us", "N", "Cost of touching a parked page (default 12)"},
                   sweep.pager.soft_fault_us);
  arguments.number({"--hard-fault-us", "N", "Cost of a miss (default 120)"},
                   sweep.pager.hard_fault_us);
  arguments.number(
      {"--mapped-percent", "N", "Keep this share mapped (default 0: adapt it to the costs)"},
      sweep.pager.mapped_percent);
  arguments.text(
      {"--shard", "I/N", "Run the Ith of N parts, from 1; their CSV outputs concatenate"},
      given->shard);
  arguments.flag("--measures", given->measures,
                 "Add standard errors, ratios to Belady, access times and phases");
  arguments.text({"--penalty", "X", "Time of a miss in the access time, in hits (default 100)"},
                 given->penalty);
  arguments.text(
      {"--loose-delta", "X", "Share of capacities that the loose ratio excuses (default 0.1)"},
      given->loose_delta);
  arguments.text({"--loose-epsilon", "X", "Miss ratio that it finds negligible (default 0.001)"},
                 given->loose_epsilon);
  given->reading.declare(arguments);
  arguments.flag("--json", given->json, "Print JSON");
  arguments.flag("--csv", given->csv, "Print CSV");
  arguments.text({"--html", "FILE", "Also draw the results as a web page"}, given->html);
  return [given] { return simulate(*given); };
}

const Registration kSim({.name = "sim",
                         .summary = "Count the misses of policies on traces",
                         .example = "mpager sim trace.txt.zst --policy lru,arc --capacity 10%,64M",
                         .declare = declare});

}  // namespace
}  // namespace mpager::cli

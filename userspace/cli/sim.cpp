#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/chain/chain_file.hpp"
#include "sim/results.hpp"
#include "sim/sweep.hpp"
#include "userspace/cli/command.hpp"

namespace mpager::cli {
namespace {

struct SimArguments {
  sim::Sweep sweep;
  std::vector<std::string> policy_lists;
  std::vector<std::string> capacity_lists;
  std::string chain_path;
  std::string observe = "all";
  std::string prefetch = "off";
  bool json = false;
  bool csv = false;
};

std::vector<std::string> items_of(const std::vector<std::string>& lists) {
  std::vector<std::string> items;
  for (const std::string& list : lists) {
    std::ranges::move(split(list, ','), std::back_inserter(items));
  }
  return items;
}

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

int simulate(SimArguments& given) {
  sim::Sweep& sweep = given.sweep;
  if (given.json && given.csv) {
    throw InputError("choose one of --json and --csv");
  }
  if (sweep.reading.limit == 0) {
    throw InputError("--limit must be at least 1");
  }
  if (std::ranges::count(sweep.traces, "-") > 1) {
    throw InputError("standard input can be read only once");
  }
  complete_pager_options(given);
  for (const std::string& spec : items_of(given.policy_lists)) {
    sweep.policies.push_back(parse_policy_spec(spec));
  }
  for (const std::string& capacity : items_of(given.capacity_lists)) {
    sweep.capacities.emplace_back(capacity);
  }
  if (!given.chain_path.empty()) {
    sweep.chain = chain::read_chain_file(given.chain_path);
  }
  const auto format = given.json  ? sim::format_json
                      : given.csv ? sim::format_csv
                                  : sim::format_table;
  const sim::SweepResult result = sim::run_sweep(sweep);
  fmt::print("{}", format(result.cells));
  for (const std::string& warning : result.warnings) {
    fmt::print(stderr, "mpager: warning: {}\n", warning);
  }
  for (const std::string& failure : result.failures) {
    fmt::print(stderr, "mpager: {}\n", failure);
  }
  return result.failures.empty() ? 0 : 1;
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
  arguments.texts({"--capacity", "C,...", "Pages (500), a size (64M) or a share of the pages (10%)",
                   Arguments::kRequired},
                  given->capacity_lists);
  arguments.text({"--format", "F", trace::format_names()}, sweep.reading.format);
  arguments.number({"--warmup", "N", "Serve the first N requests without counting them"},
                   sweep.warmup);
  arguments.number({"--limit", "N", "Read only the first N requests"}, sweep.reading.limit);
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
  arguments.flag("--json", given->json, "Print JSON");
  arguments.flag("--csv", given->csv, "Print CSV");
  return [given] { return simulate(*given); };
}

const Registration kSim({.name = "sim",
                         .summary = "Count the misses of policies on traces",
                         .example = "mpager sim trace.txt.zst --policy lru,arc --capacity 10%,64M",
                         .declare = declare});

}  // namespace
}  // namespace mpager::cli

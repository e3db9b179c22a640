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
  fmt::print("{}", format(sim::run_sweep(sweep)));
  return 0;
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

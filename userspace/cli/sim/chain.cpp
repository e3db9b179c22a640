#include <fmt/format.h>
#include <fmt/ranges.h>

#include "sim/chain/file/chain_file.hpp"
#include "sim/chain/fit.hpp"
#include "sim/chain/recipe.hpp"
#include "sim/chain/walker.hpp"
#include "sim/output/chain_results.hpp"
#include "sim/output/json.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/messages.hpp"
#include "userspace/cli/sim/shared_arguments.hpp"

namespace mpager::cli {
namespace {

constexpr uint64_t kLongestWalk = 1'000'000'000'000;

void declare_chain(Arguments& arguments, std::string& path) {
  arguments.text({"chain", kFile, "JSON with the matrix under \"P\", or CSV; - is standard input",
                  Arguments::kRequired},
                 path);
}

void declare_problem(Arguments& arguments, sim::Problem& problem, Arguments::Need capacity_need) {
  arguments.whole({"--capacity", "K", "Pages that fit", capacity_need}, problem.capacity, 1);
  arguments.real({"--smoothing", "P",
                  "Add this chance of a jump to any state (default: 0.001 if the chain needs it)"},
                 problem.smoothing);
  const std::string help =
      fmt::format("Limit on the optimal policy's states (default {})", problem.max_states);
  arguments.whole({"--max-states", "N", help}, problem.max_states);
}

int generate(Arguments& arguments) {
  sim::Recipe recipe;
  bool csv = false;
  const auto kinds = [](auto&) { return Offer{.words = sim::kinds_of_chain()}; };
  const std::string help = fmt::to_string(fmt::join(sim::kinds_of_chain(), ", "));
  arguments.text({"kind", {"KIND", kinds}, help, Arguments::kRequired}, recipe.kind);
  arguments.whole({"--states", "N", "All but hub: the number of states (default 12)"},
                  recipe.states);
  arguments.whole(
      {"--clique", "A", "Lollipops: states in the clique; with --path, instead of --states"},
      recipe.clique);
  arguments.whole({"--path", "B", "Lollipops: states on the path; a fork adds one"}, recipe.path);
  arguments.real({"--forward", "P", "ring: chance of a step forward, else back (default 0.5)"},
                 recipe.forward);
  arguments.whole(
      {"--cycle", "K", "hub: states on the cycle, an even number; the hub adds one (default 12)"},
      recipe.cycle);
  arguments.list({"--weights", "W,...", "independent: each state's weight (default: all equal)"},
                 [&](auto& weight) { recipe.weights.push_back(parse_real(weight)); });
  arguments.real({"--exponent", "X", "zipf: state i has weight 1/(i+1)^X (default 1)"},
                 recipe.exponent);
  arguments.whole({"--successors", "N", "random: states that may follow each state (default 3)"},
                  recipe.successors);
  arguments.whole({"--seed", "N", "random: the seed (default 0)"}, recipe.seed);
  arguments.real({"--smoothing", "P", "Add this chance of a jump to any state (default 0)"},
                 recipe.smoothing, 0, 1);
  arguments.flag("--csv", csv, "Print a CSV matrix instead of JSON");
  return arguments.parse_then([&] {
    const chain::Chain chain = sim::generate(recipe);
    fmt::print("{}", csv ? sim::chain_as_csv(chain) : sim::chain_as_json(chain));
    return 0;
  });
}

int fit(Arguments& arguments) {
  std::string path;
  trace::ReadOptions reading;
  double prior = 0;
  bool csv = false;
  arguments.text({"trace", kTrace, "A file of page ids; - is standard input", Arguments::kRequired},
                 path);
  arguments.real(
      {"--prior", "B", "Add this to the count of every step; 0.5 suits few states (default 0)"},
      prior, 0, 1e9);
  arguments.flag("--csv", csv, "Print a CSV matrix instead of JSON");
  declare_reading(arguments, reading);
  return arguments.parse_then([&] {
    const auto reader = open_trace(path, reading);
    const auto [chain, ids] = sim::fit_chain(*reader, prior);
    if (reader->has_string_ids()) {
      warn("the ids are strings, so the states are numbered in order of first appearance");
    }
    fmt::print("{}", csv ? sim::chain_as_csv(chain) : sim::chain_as_json(chain, ids));
    return 0;
  });
}

int walk(Arguments& arguments) {
  std::string path;
  uint64_t length = 0;
  uint64_t seed = 0;
  uint64_t start = 0;
  declare_chain(arguments, path);
  arguments.whole({"--length", "N", "Requests to print", Arguments::kRequired}, length, 1);
  arguments.whole({"--seed", "N", "Seed of the walk (default 0)"}, seed);
  arguments.whole({"--start", "S", "The first request (default 0)"}, start);
  return arguments.parse_then([&] {
    const chain::Chain chain = sim::read_chain_file(path, warn);
    sim::Walker walker(chain, seed, sim::checked_state("--start", start, chain));
    sim::print_walk(walker, length);
    return 0;
  });
}

int solve(Arguments& arguments) {
  std::string path;
  sim::Problem problem;
  sim::GameSetup game;
  bool json = false;
  declare_chain(arguments, path);
  declare_problem(arguments, problem, Arguments::kOptional);
  arguments.flag("--json", json, "Print JSON");
  const char* const help = "Also solve the eviction game just after a request for this state";
  arguments.whole({"--after", "S", help}, game.after).needs = "--among";
  const auto add_page = [&](const std::string& page) { game.among.push_back(parse_whole(page)); };
  arguments.list({"--among", "P,...", "The pages that take part in that game"}, add_page).needs =
      "--after";
  return arguments.parse_then([&] {
    problem.chain = sim::read_chain_file(path, warn);
    const sim::Solution solution = with_progress([] { return "solving the chain"; },
                                                 [&] { return sim::solve(problem, game, warn); });
    fmt::print("{}", json ? sim::solution_as_json(solution) : sim::solution_as_text(solution));
    return 0;
  });
}

int evaluate(Arguments& arguments) {
  std::string path;
  sim::Problem problem;
  std::vector<std::string> specs;
  sim::EvaluationOptions options;
  bool json = false;
  declare_chain(arguments, path);
  declare_problem(arguments, problem, Arguments::kRequired);
  arguments.flag("--json", json, "Print JSON");
  declare_policies(arguments, specs);
  arguments.flag("--simulate", options.always_simulate, "Simulate even what could be exact");
  sim::WalkOptions& walk = options.walk;
  arguments.whole(
      {"--length", "N", fmt::format("Requests of a simulation (default {})", walk.length)},
      walk.length, sim::kShortestWalk, kLongestWalk);
  arguments.whole({"--seed", "N", "Seed of the walk and the policies (default 0)"}, walk.seed);
  return arguments.parse_then([&] {
    const std::vector<PolicySpec> policies = parse_policies(specs);
    problem.chain = sim::read_chain_file(path, warn);
    const sim::Evaluations all =
        with_progress([] { return "evaluating the policies"; },
                      [&] { return sim::evaluate_policies(problem, policies, options, warn); });
    if (!all.results.empty()) {
      fmt::print("{}", json ? sim::evaluations_as_json(all) : sim::evaluations_as_text(all));
    }
    return report_failures(all.failures);
  });
}

const Registration kGroup({.name = "chain",
                           .summary = "Make, fit, walk and solve Markov chains, and score policies",
                           .example = "mpager chain gen lollipop --clique 6 --path 6 > chain.json\n"
                                      "  mpager chain eval chain.json --capacity 6 --policy "
                                      "lru,dominating"});
const Registration kGen({.name = "chain gen",
                         .summary = "Print one of the papers' chains",
                         .example = "mpager chain gen ring --states 12 --forward 0.8 > ring.json",
                         .run = generate});
const Registration kFit({.name = "chain fit",
                         .summary = "Print the chain that best explains a trace",
                         .example = "mpager chain fit ring.txt > fitted.json",
                         .run = fit});
const Registration kWalk({.name = "chain walk",
                          .summary = "Print a random walk on a chain, as a trace",
                          .example = "mpager chain walk ring.json --length 100000 > ring.txt",
                          .run = walk});
const Registration kSolve(
    {.name = "chain solve",
     .summary = "Find a chain's hitting times and its optimal online miss rate",
     .example = "mpager chain solve ring.json --capacity 6",
     .run = solve});
const Registration kEval(
    {.name = "chain eval",
     .summary = "Find the long-run miss rates of policies on a chain",
     .example = "mpager chain eval ring.json --capacity 6 --policy lru,commute,dominating",
     .run = evaluate});

}  // namespace
}  // namespace mpager::cli

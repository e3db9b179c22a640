#include <fmt/format.h>

#include <algorithm>
#include <memory>

#include "common/base/error.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/output/chain_results.hpp"
#include "userspace/cli/chain/chain.hpp"
#include "userspace/cli/lists.hpp"

namespace mpager::cli {
namespace {

constexpr uint64_t kLongestWalk = 1'000'000'000'000;

struct EvalArguments {
  ProblemArguments problem;
  std::vector<std::string> policy_lists;
  sim::EvaluationOptions options;
};

int evaluate(EvalArguments& given) {
  sim::EvaluationOptions& options = given.options;
  options.capacity = given.problem.capacity();
  if (options.capacity == 0) {
    throw InputError("the capacity must be at least one page");
  }
  if (options.walk.length < sim::kShortestWalk || options.walk.length > kLongestWalk) {
    throw InputError(
        fmt::format("--length must be from {} to {}", sim::kShortestWalk, kLongestWalk));
  }
  const std::vector<PolicySpec> policies = parse_policies(given.policy_lists);
  const chain::Chain chain = sim::read_chain_file(given.problem.path, warn);
  const std::string too_large = given.problem.why_too_large(chain.states);
  if (!too_large.empty()) {
    if (std::ranges::any_of(policies, sim::is_optimal)) {
      throw InputError(too_large);
    }
    warn("there are no ratios, since " + too_large);
  }
  const sim::SolvableChain solvable = given.problem.make_solvable(chain);
  if (too_large.empty()) {
    options.optimum = solve_for_optimum(solvable, options.capacity);
  }
  const sim::Evaluations all = [&] {
    const ProgressLine line([] { return "evaluating the policies"; });
    return sim::evaluate_all(solvable, policies, options);
  }();
  const auto format = given.problem.json ? sim::evaluations_as_json : sim::evaluations_as_text;
  if (!all.results.empty()) {
    fmt::print("{}", format(all.results, options.optimum));
  }
  return report_failures(all.failures);
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<EvalArguments>();
  sim::WalkOptions& walk = given->options.walk;
  given->problem.declare(arguments, Arguments::kRequired);
  arguments.texts({"--policy", "SPEC,...", "Policies, each name[:key=value]... or a plugin's path",
                   Arguments::kRequired},
                  given->policy_lists);
  arguments.flag("--simulate", given->options.always_simulate, "Simulate even what could be exact");
  arguments.number(
      {"--length", "N", fmt::format("Requests of a simulation (default {})", walk.length)},
      walk.length);
  arguments.number({"--seed", "N", "Seed of the walk and the policies (default 0)"}, walk.seed);
  return [given] { return evaluate(*given); };
}

const Registration kEval(
    {.name = "chain eval",
     .summary = "Find the long-run miss rates of policies on a chain",
     .example = "mpager chain eval ring.json --capacity 6 --policy lru,commute,dominating",
     .declare = declare});

}  // namespace
}  // namespace mpager::cli

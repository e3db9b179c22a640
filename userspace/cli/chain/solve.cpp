#include <fmt/format.h>

#include <algorithm>
#include <memory>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/output/chain_results.hpp"
#include "userspace/cli/chain/chain.hpp"
#include "userspace/cli/lists.hpp"

namespace mpager::cli {
namespace {

struct SolveArguments {
  ProblemArguments problem;
  std::string after;
  std::string among;
};

chain::State parse_state(const char* option, const std::string& text, uint32_t states) {
  const chain::State state = parse_number<chain::State>(text).value_or(chain::kNoState);
  if (state >= states) {
    throw InputError(fmt::format("{}: '{}' is not one of the chain's states, 0 to {}", option,
                                 excerpt(text), states - 1));
  }
  return state;
}

std::optional<sim::Game> play_game(const SolveArguments& given, const chain::HittingTimes& times) {
  if (given.after.empty() != given.among.empty()) {
    throw InputError("--after and --among go together");
  }
  if (given.after.empty()) {
    return std::nullopt;
  }
  std::vector<chain::State> pages;
  for (const std::string& text : items_of({given.among})) {
    pages.push_back(parse_state("--among", text, times.states()));
    if (std::ranges::count(pages, pages.back()) > 1) {
      throw InputError(fmt::format("--among has {} twice", pages.back()));
    }
  }
  return sim::solve_game(times, parse_state("--after", given.after, times.states()), pages);
}

int solve(const SolveArguments& given) {
  const uint64_t capacity = given.problem.capacity();
  const chain::Chain chain = sim::read_chain_file(given.problem.path, warn);
  if (const std::string why = given.problem.why_too_large(chain.states); !why.empty()) {
    throw InputError(why + "; without --capacity, the rest is solved");
  }
  const sim::SolvableChain solvable = given.problem.make_solvable(chain);
  std::optional<sim::Game> game = play_game(given, solvable.times);
  // Given apart from the chain, the smoothing does not make a sparse one slow to step.
  sim::Solution solution{
      .solvable = solvable,
      .medians = {chain, solvable.times, solvable.smoothing, chain::kThoroughMedianWork},
      .capacity = capacity,
      .game = std::move(game)};
  if (!solution.medians.is_exact()) {
    warn("the longest medians are too slow to find, and are estimated from the means");
  }
  if (capacity != 0) {
    solution.optimum = solve_for_optimum(solvable, capacity);
  }
  fmt::print("{}", (given.problem.json ? sim::solution_as_json : sim::solution_as_text)(solution));
  return 0;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<SolveArguments>();
  given->problem.declare(arguments, Arguments::kOptional);
  arguments.text(
      {"--after", "S", "Also solve the eviction game just after a request for this state"},
      given->after);
  arguments.text({"--among", "P,...", "The pages that take part in that game"}, given->among);
  return [given] { return solve(*given); };
}

const Registration kSolve(
    {.name = "chain solve",
     .summary = "Find a chain's hitting times and its optimal online miss rate",
     .example = "mpager chain solve ring.json --capacity 6",
     .declare = declare});

}  // namespace
}  // namespace mpager::cli

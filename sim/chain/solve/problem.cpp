#include "sim/chain/solve/problem.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/chain/eviction_game.hpp"

namespace mpager::sim {
namespace {

using chain::State;

// Far beyond any machine's memory, and far below where the numbering of caches would overflow.
constexpr uint64_t kLargestMaxStates = 1'000'000'000'000;

// Nothing if the optimal policy is within the limit.
std::string why_too_large(const Problem& problem) {
  const std::string why = chain::why_too_large(problem.chain.states, problem.capacity,
                                               std::min(problem.max_states, kLargestMaxStates));
  return why.empty() ? why : why + " (see --max-states)";
}

SolvableChain solvable_chain_of(const Problem& problem, const Warn& warn) {
  if (problem.smoothing != 0 &&
      (problem.smoothing < chain::kMinSmoothing || problem.smoothing > 1)) {
    throw InputError(fmt::format("--smoothing must be from {} to 1, since less loses all accuracy",
                                 chain::kMinSmoothing));
  }
  SolvableChain solvable = make_solvable(problem.chain, problem.smoothing);
  if (!solvable.note.empty()) {
    warn(solvable.note);
  }
  return solvable;
}

chain::Certificate optimum_of(const SolvableChain& solvable, uint64_t capacity, const Warn& warn) {
  const chain::Certificate optimum = find_optimum(solvable, capacity);
  if (optimum.gap() > 1e-7 * optimum.upper) {
    warn(
        fmt::format("the chain mixes so slowly that the optimal rate is only known to lie between "
                    "{:.9g} and {:.9g}",
                    optimum.lower, optimum.upper));
  }
  return optimum;
}

Game solve_game(const SolvableChain& solvable, const GameSetup& setup) {
  Game game{.now = checked_state("--after", setup.after, solvable.chain)};
  for (const uint64_t page : setup.among) {
    game.pages.push_back(checked_state("--among", page, solvable.chain));
    if (std::ranges::count(game.pages, page) > 1) {
      throw InputError(fmt::format("--among has {} twice", page));
    }
  }
  chain::EvictionGame solver;
  const auto before = [&](State p, State q) { return solvable.times.before(game.now, p, q); };
  game.gap = solver.solve(game.pages, before, {});
  game.victim_odds.resize(game.pages.size());
  for (size_t at = 0; at < solver.support().size(); ++at) {
    const auto victim = std::ranges::find(game.pages, solver.support()[at]);
    game.victim_odds[victim - game.pages.begin()] = solver.weights()[at];
  }
  return game;
}

}  // namespace

State checked_state(const char* option, uint64_t number, const chain::Chain& chain) {
  if (number >= chain.states) {
    throw InputError(fmt::format("{}: '{}' is not one of the chain's states, 0 to {}", option,
                                 number, chain.states - 1));
  }
  return number;
}

Solution solve(const Problem& problem, const GameSetup& game, const Warn& warn) {
  if (const std::string why = why_too_large(problem); !why.empty()) {
    throw InputError(why + "; without --capacity, the rest is solved");
  }
  SolvableChain solvable = solvable_chain_of(problem, warn);
  auto solved_game = game.among.empty() ? std::nullopt : std::optional(solve_game(solvable, game));
  // Given apart from the chain, the smoothing does not make a sparse one slow to step.
  chain::MedianTimes medians(problem.chain, solvable.times, solvable.smoothing,
                             chain::kThoroughMedianWork);
  if (!medians.is_exact()) {
    warn("the longest medians are too slow to find, and are estimated from the means");
  }
  std::optional<chain::Certificate> optimum;
  if (problem.capacity != 0) {
    optimum = optimum_of(solvable, problem.capacity, warn);
  }
  return {std::move(solvable), std::move(medians), problem.capacity, optimum,
          std::move(solved_game)};
}

Evaluations evaluate_policies(const Problem& problem, std::span<const PolicySpec> policies,
                              EvaluationOptions options, const Warn& warn) {
  const std::string too_large = why_too_large(problem);
  if (!too_large.empty()) {
    if (std::ranges::any_of(policies, is_optimal)) {
      throw InputError(too_large);
    }
    warn("there are no ratios, since " + too_large);
  }
  const SolvableChain solvable = solvable_chain_of(problem, warn);
  options.capacity = problem.capacity;
  if (too_large.empty()) {
    options.optimum = optimum_of(solvable, problem.capacity, warn);
  }
  return evaluate_all(solvable, policies, options);
}

}  // namespace mpager::sim

// What `mpager chain solve` and `eval` compute. Each throws InputError.
#pragma once

#include "common/chain/median_times.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/chain/solve/evaluation.hpp"

namespace mpager::sim {

struct Problem {
  chain::Chain chain;
  uint64_t capacity = 0;  // 0 if no optimal policy is wanted
  double smoothing = 0;   // 0 for only what the chain needs
  uint64_t max_states = chain::kDefaultMaxSituations;
};

// The eviction game among a few pages, just after one request. There is none without pages.
struct GameSetup {
  uint64_t after = 0;
  std::vector<uint64_t> among;
};

struct Game {
  chain::State now;
  std::vector<chain::State> pages;
  std::vector<double> victim_odds;  // by position in `pages`
  double gap;
};

struct Solution {
  SolvableChain solvable;
  chain::MedianTimes medians;
  uint64_t capacity = 0;
  std::optional<chain::Certificate> optimum;
  std::optional<Game> game;
};

// `option` is where the number came from, for the message.
chain::State checked_state(const char* option, uint64_t number, const chain::Chain& chain);

Solution solve(const Problem& problem, const GameSetup& game, const Warn& warn);

// The capacity and the optimum of `options` are taken from the problem.
Evaluations evaluate_policies(const Problem& problem, std::span<const PolicySpec> policies,
                              EvaluationOptions options, const Warn& warn);

}  // namespace mpager::sim

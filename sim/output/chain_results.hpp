// What the chain commands print.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/chain/median_times.hpp"
#include "sim/chain/solve/evaluation.hpp"
#include "sim/chain/solve/game.hpp"

namespace mpager::sim {

// Files for read_chain_file, with every digit. `ids` names the states, if it is not empty.
std::string chain_as_json(const chain::Chain& chain, std::span<const uint64_t> ids = {});
std::string chain_as_csv(const chain::Chain& chain);

struct Solution {
  const SolvableChain& solvable;
  chain::MedianTimes medians;
  uint64_t capacity = 0;
  std::optional<chain::Certificate> optimum;
  std::optional<Game> game;
};

std::string solution_as_json(const Solution& solution);
std::string solution_as_text(const Solution& solution);

std::string evaluations_as_json(std::span<const Evaluation> results,
                                const std::optional<chain::Certificate>& optimum);
std::string evaluations_as_text(std::span<const Evaluation> results,
                                const std::optional<chain::Certificate>& optimum);

}  // namespace mpager::sim

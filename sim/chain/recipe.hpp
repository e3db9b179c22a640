#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::sim {

// A generator by name, with the options of `mpager chain gen`. docs/chains.md has their defaults.
struct Recipe {
  std::string kind;
  std::optional<uint64_t> states, clique, path, cycle, successors, seed;
  std::optional<double> forward, exponent;
  std::vector<double> weights;
  double smoothing = 0;
};

std::vector<std::string> kinds_of_chain();

// Throws InputError, also for an option that the kind has no use for.
chain::Chain generate(Recipe recipe);

}  // namespace mpager::sim

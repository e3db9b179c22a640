// The chains of Karlin, Phillips and Raghavan, and a few more. A graph stands for the random walk
// on it. All throw InputError for sizes that make no such chain.
#pragma once

#include <cstdint>
#include <span>

#include "common/chain/chain.hpp"

namespace mpager::sim {

// A clique on the first states, and a path that starts at the last of them.
chain::Chain lollipop(uint64_t clique, uint64_t path);
// The same, but the path ends in two leaves, which makes one more state.
chain::Chain forked_lollipop(uint64_t clique, uint64_t path);
// Steps to the next state with probability `forward`, and otherwise to the one before.
chain::Chain ring(uint64_t states, double forward);
// A directed cycle, two opposite states of which are joined through one more state.
chain::Chain hub(uint64_t cycle);
// Every request is drawn afresh, in proportion to the weights.
chain::Chain independent(std::span<const double> weights);
chain::Chain zipf(uint64_t states, double exponent);
// Each state has random weights on a few random successors. It is irreducible.
chain::Chain random_chain(uint64_t states, uint64_t successors, uint64_t seed);

}  // namespace mpager::sim

// What the chain commands print.
#pragma once

#include <span>
#include <string>

#include "sim/chain/solve/problem.hpp"
#include "sim/chain/walker.hpp"

namespace mpager::sim {

// Files for read_chain_file, with every digit. `ids` names the states, if it is not empty.
std::string chain_as_json(const chain::Chain& chain, std::span<const uint64_t> ids = {});
std::string chain_as_csv(const chain::Chain& chain);

// To standard output, a state a line.
void print_walk(Walker& walker, uint64_t length);

std::string solution_as_json(const Solution& solution);
std::string solution_as_text(const Solution& solution);

std::string evaluations_as_text(const Evaluations& all);

}  // namespace mpager::sim

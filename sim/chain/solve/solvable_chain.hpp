#pragma once

#include <string>

#include "common/chain/hitting_times.hpp"

namespace mpager::sim {

// A chain whose hitting times are finite, and accurate in doubles.
struct SolvableChain {
  chain::Chain chain;
  chain::HittingTimes times;
  double smoothing = 0;  // what was applied
  std::string note;      // why, unless it was asked for
};

// Applies `smoothing`. If that is 0 and the chain is reducible, or nearly, it applies the default.
SolvableChain make_solvable(const chain::Chain& given, double smoothing = 0);

}  // namespace mpager::sim

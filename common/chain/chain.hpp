#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace mpager::chain {

using State = uint32_t;
inline constexpr State kNoState = UINT32_MAX;

// Tables take O(n^2) memory and O(n^3) time: about 100 MiB and a few seconds at this size.
inline constexpr uint32_t kMaxStates = 2048;

struct Chain {
  uint32_t states = 0;
  std::vector<double> transitions;  // row-major; each row sums to 1

  double at(State from, State to) const { return transitions[size_t{from} * states + to]; }
};

// True if every state can reach every other.
bool is_irreducible(const Chain& chain);

// Scales each row of weights to a sum of 1. A row of zeros goes anywhere.
Chain normalised(Chain weights);

// With probability `share`, the result jumps to a uniformly random state instead of stepping.
Chain smoothed(Chain chain, double share);

}  // namespace mpager::chain

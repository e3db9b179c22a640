#pragma once

#include <cstdint>
#include <random>
#include <utility>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::sim {

// A random walk, at constant time a step (Walker's alias method). A seed gives the same walk on
// every machine.
class Walker {
 public:
  Walker(const chain::Chain& chain, uint64_t seed, chain::State start = 0);

  // The first call returns the start.
  chain::State next() {
    const std::vector<Slot>& row = rows_[upcoming_];
    const __uint128_t scaled = __uint128_t{random_()} * row.size();
    const Slot& slot = row[static_cast<size_t>(scaled >> 64)];
    return std::exchange(upcoming_, slot.states[static_cast<uint64_t>(scaled) >= slot.share]);
  }

  std::vector<chain::State> take(size_t length);

 private:
  struct Slot {
    uint64_t share;  // of the first state, in units of 2^-64
    chain::State states[2];
  };

  std::vector<std::vector<Slot>> rows_;
  std::mt19937_64 random_;
  chain::State upcoming_;
};

}  // namespace mpager::sim

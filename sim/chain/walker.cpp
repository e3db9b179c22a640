#include "sim/chain/walker.hpp"

#include <algorithm>

namespace mpager::sim {

using chain::State;

Walker::Walker(const chain::Chain& chain, uint64_t seed, State start)
    : rows_(chain.states), random_(seed), upcoming_(start) {
  for (State from = 0; from < chain.states; ++from) {
    std::vector<Slot>& row = rows_[from];
    for (State to = 0; to < chain.states; ++to) {
      if (chain.at(from, to) > 0) {
        row.push_back({.share = 0, .states = {to, to}});
      }
    }
    std::vector<double> fills;
    std::vector<size_t> light;
    std::vector<size_t> heavy;
    for (size_t slot = 0; slot < row.size(); ++slot) {
      fills.push_back(chain.at(from, row[slot].states[0]) * static_cast<double>(row.size()));
      (fills[slot] < 1 ? light : heavy).push_back(slot);
    }
    while (!light.empty() && !heavy.empty()) {
      const size_t taker = light.back();
      const size_t giver = heavy.back();
      light.pop_back();
      row[taker].share = static_cast<uint64_t>(std::max(0.0, fills[taker]) * 0x1p64);
      row[taker].states[1] = row[giver].states[0];
      fills[giver] -= 1 - fills[taker];
      if (fills[giver] < 1) {
        heavy.pop_back();
        light.push_back(giver);
      }
    }
  }
}

std::vector<State> Walker::take(size_t length) {
  std::vector<State> walk(length);
  std::ranges::generate(walk, [this] { return next(); });
  return walk;
}

}  // namespace mpager::sim

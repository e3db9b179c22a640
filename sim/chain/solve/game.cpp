#include "sim/chain/solve/game.hpp"

#include <algorithm>

#include "common/chain/eviction_game.hpp"

namespace mpager::sim {

using chain::State;

Game solve_game(const chain::HittingTimes& times, State now, std::vector<State> pages) {
  chain::EvictionGame solver;
  const double gap =
      solver.solve(pages, [&](State p, State q) { return times.before(now, p, q); }, {});
  std::vector<double> odds(pages.size());
  for (size_t at = 0; at < solver.support().size(); ++at) {
    odds[std::ranges::find(pages, solver.support()[at]) - pages.begin()] = solver.weights()[at];
  }
  return {now, std::move(pages), std::move(odds), gap};
}

}  // namespace mpager::sim

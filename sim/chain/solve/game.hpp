#pragma once

#include <vector>

#include "common/chain/hitting_times.hpp"

namespace mpager::sim {

// The eviction game among a few pages, just after one request.
struct Game {
  chain::State now;
  std::vector<chain::State> pages;
  std::vector<double> victim_odds;  // by position in `pages`
  double gap;
};

Game solve_game(const chain::HittingTimes& times, chain::State now,
                std::vector<chain::State> pages);

}  // namespace mpager::sim

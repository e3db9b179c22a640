#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::testing {

// One chain of tests/data/vectors.json, with results that were computed independently of mpager.
struct ChainVector {
  struct Before {
    chain::State now, p, q;
    double value;
  };
  struct Game {
    chain::State now;
    std::vector<chain::State> cache;
    std::optional<std::vector<double>> unique_solution;
  };

  std::string name;
  chain::Chain chain;
  uint32_t capacity;
  std::vector<double> stationary;
  std::vector<std::vector<double>> hitting, commute, median;
  std::vector<Before> before;
  std::vector<Game> games;
  double dominating_rate_min, dominating_rate_max;
  std::vector<uint64_t> trace;
  uint64_t commute_eager_loads, commute_lazy_loads, commute_switches, median_loads;
};

const std::vector<ChainVector>& chain_vectors();

}  // namespace mpager::testing

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/chain/chain.hpp"
#include "sim/capacity.hpp"
#include "sim/replay.hpp"

namespace mpager::sim {

// Every policy at every capacity on every trace.
struct Sweep {
  std::vector<std::string> traces;
  std::vector<PolicySpec> policies;
  std::vector<Capacity> capacities;
  trace::ReadOptions reading;
  std::optional<chain::Chain> chain;
  uint64_t warmup = 0;
  uint64_t seed = 0;
  uint64_t threads = 0;  // 0 for one on each core
  PagerOptions pager;
};

struct Cell {
  std::string trace;
  std::string policy;
  uint64_t capacity = 0;
  ReplayResult result;
};

struct SweepResult {
  // In order of trace, then policy, then capacity, whatever the number of threads.
  std::vector<Cell> cells;
  std::vector<std::string> warnings;
  // One for each cell that is missing because its policy failed on the way.
  std::vector<std::string> failures;
};

// Throws InputError for a bad trace, or a policy that cannot start.
SweepResult run_sweep(const Sweep& sweep);

}  // namespace mpager::sim

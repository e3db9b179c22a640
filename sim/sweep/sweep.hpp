#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/chain/chain.hpp"
#include "sim/analysis/measures.hpp"
#include "sim/analysis/request_sampler.hpp"
#include "sim/replay/policy_failure.hpp"
#include "sim/replay/replay.hpp"
#include "sim/sweep/capacity.hpp"
#include "sim/sweep/progress.hpp"

namespace mpager::sim {

// One of `count` runs of adjacent cells, from 1.
struct Shard {
  uint64_t number = 1;
  uint64_t count = 1;
};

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
  Shard shard;
  std::optional<MeasureOptions> measures;
  bool summarizes_traces = false;  // with samples and curves, and with Belady's misses in each cell
};

struct Cell {
  std::string trace;
  std::string policy;
  uint64_t capacity = 0;
  ReplayResult result;
  Measures measures;  // if the sweep asked for them
};

// The misses of LRU and of Belady's MIN.
struct CurvePoint {
  uint64_t capacity;
  uint64_t lru;
  uint64_t belady;
};

struct TraceSummary {
  std::string trace;
  uint64_t requests = 0;  // with the warm-up
  uint64_t pages = 0;
  std::vector<RequestSampler::Point> sample;
  std::vector<uint64_t> sample_ids;  // the file's id of each point's page
  std::vector<CurvePoint> curves;    // at capacities that rise geometrically
};

struct SweepResult {
  // There is no cell, and the input is at fault.
  bool is_refused() const;

  // In order of trace, then policy, then capacity, whatever the number of threads.
  std::vector<Cell> cells;
  std::vector<TraceSummary> traces;  // those that the shard has cells of
  std::vector<std::string> warnings;
  std::vector<PolicyFailure> failures;  // of the cells that are missing, without repeats
};

// Decodes each trace once. Throws InputError for a bad trace, or a policy that is unfit for the
// options.
SweepResult run_sweep(const Sweep& sweep, SweepProgress& progress);

}  // namespace mpager::sim

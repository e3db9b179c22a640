#include "sim/sweep.hpp"

#include <fmt/core.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <numeric>

#include "common/base/error.hpp"

namespace mpager::sim {
namespace {

void number_pages_as_states(trace::Trace& trace, uint32_t states, const std::string& path) {
  const uint64_t largest = std::ranges::max(trace.page_numbers);
  if (largest >= states) {
    throw InputError(fmt::format("the trace '{}' has the id {}, but the chain's states are 0 to {}",
                                 path, largest, states - 1));
  }
  for (uint32_t& page : trace.requests) {
    page = static_cast<uint32_t>(trace.page_numbers[page]);
  }
  trace.page_numbers.resize(states);
  std::iota(trace.page_numbers.begin(), trace.page_numbers.end(), 0);
}

bool needs_future(const PolicySpec& spec) {
  return (spec.policy->flags & MPAGER_NEEDS_FUTURE) != 0;
}

void sweep_trace(const Sweep& sweep, const std::string& path, SweepResult& result) {
  trace::Trace trace = trace::read_trace(path, sweep.reading);
  if (sweep.warmup >= trace.requests.size()) {
    throw InputError(fmt::format("a warm-up of {} leaves none of the {} requests of '{}' to count",
                                 sweep.warmup, trace.requests.size(), path));
  }
  for (const std::string& warning : trace.warnings) {
    result.warnings.push_back(fmt::format("'{}': {}", path, warning));
  }
  const uint64_t distinct_pages =
      trace.recording ? trace.recording->peak_pages : trace.page_numbers.size();
  mpager_chain chain{.size = sizeof(mpager_chain)};
  if (sweep.chain) {
    chain.states = sweep.chain->states;
    chain.transitions = sweep.chain->transitions.data();
    number_pages_as_states(trace, chain.states, path);
  }
  const std::vector<uint64_t> next_uses = std::ranges::any_of(sweep.policies, needs_future)
                                              ? find_next_uses(trace)
                                              : std::vector<uint64_t>();
  std::vector<Cell> cells(sweep.policies.size() * sweep.capacities.size());
  std::vector<std::string> failures(cells.size());
  const auto fill_cell = [&](size_t index) {
    const PolicySpec& policy = sweep.policies[index / sweep.capacities.size()];
    const ReplayOptions options{
        .capacity = sweep.capacities[index % sweep.capacities.size()].pages(distinct_pages),
        .warmup = sweep.warmup,
        .seed = sweep.seed,
        .chain = sweep.chain ? &chain : nullptr,
        .next_uses = next_uses,
        .pager = sweep.pager};
    try {
      cells[index] = {path, policy.text, options.capacity, replay(trace, policy, options)};
    } catch (const InputError&) {
      throw;
    } catch (const Error& error) {
      failures[index] =
          fmt::format("'{}' at a capacity of {}: {}", path, options.capacity, error.what());
    }
  };
  tbb::parallel_for(size_t{0}, cells.size(), fill_cell, tbb::simple_partitioner());
  for (size_t index = 0; index < cells.size(); ++index) {
    if (failures[index].empty()) {
      result.cells.push_back(std::move(cells[index]));
    } else {
      result.failures.push_back(failures[index]);
    }
  }
}

}  // namespace

SweepResult run_sweep(const Sweep& sweep) {
  SweepResult result;
  const uint64_t cores = tbb::this_task_arena::max_concurrency();
  tbb::task_arena arena(
      static_cast<int>(sweep.threads == 0 ? cores : std::min(cores, sweep.threads)));
  arena.execute([&] {
    for (const std::string& path : sweep.traces) {
      sweep_trace(sweep, path, result);
    }
  });
  return result;
}

}  // namespace mpager::sim

#include "sim/sweep/sweep.hpp"

#include <fmt/format.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "common/base/error.hpp"
#include "sim/sweep/trace_sweep.hpp"

namespace mpager::sim {
namespace {

std::vector<TraceShare> shares_of_shard(const Sweep& sweep) {
  const size_t each = sweep.policies.size() * sweep.capacities.size();
  const auto boundary = [&](uint64_t shards) {
    return (shards * each * sweep.traces.size() + sweep.shard.count - 1) / sweep.shard.count;
  };
  std::vector<TraceShare> shares;
  for (size_t trace = 0; trace < sweep.traces.size(); ++trace) {
    const size_t first = std::max(boundary(sweep.shard.number - 1), trace * each);
    const size_t end = std::min(boundary(sweep.shard.number), (trace + 1) * each);
    if (first < end) {
      shares.push_back({sweep.traces[trace], first - trace * each, end - trace * each});
    }
  }
  return shares;
}

// Rather now than after hours on the cells before it.
void refuse_what_cannot_work(const Sweep& sweep, std::span<const TraceShare> shares) {
  if (!sweep.pager.parking && sweep.pager != PagerOptions{.prefetch = sweep.pager.prefetch}) {
    throw InputError("--soft-fault-us, --hard-fault-us and --mapped-percent need --observe parked");
  }
  if (sweep.measures && !sweep.reading.size_column.empty()) {
    throw InputError("--measures compares with Belady's optimum, which is none with --size-column");
  }
  const mpager_chain chain = sweep.chain ? abi_view_of(*sweep.chain) : mpager_chain{};
  for (const PolicySpec& policy : sweep.policies) {
    require_fit(policy, {.chain = sweep.chain ? &chain : nullptr, .pager = sweep.pager},
                sweep.reading.has_columns());
  }
  for (const TraceShare& share : shares) {
    if (share.path != "-" && ::access(share.path.c_str(), R_OK) != 0) {
      throw InputError(fmt::format("cannot read the trace '{}': {}", share.path, describe_errno()));
    }
  }
}

SweepResult joined(std::span<SweepResult> parts) {
  SweepResult whole;
  std::set<std::string> failures;
  for (SweepResult& part : parts) {
    std::ranges::move(part.cells, std::back_inserter(whole.cells));
    std::ranges::move(part.traces, std::back_inserter(whole.traces));
    std::ranges::move(part.warnings, std::back_inserter(whole.warnings));
    std::ranges::copy_if(
        part.failures, std::back_inserter(whole.failures),
        [&](const PolicyFailure& each) { return failures.insert(each.message).second; });
  }
  return whole;
}

}  // namespace

bool SweepResult::is_refused() const {
  return cells.empty() && std::ranges::any_of(failures, &PolicyFailure::is_input_at_fault);
}

SweepResult run_sweep(const Sweep& sweep, SweepProgress& progress) {
  const std::vector<TraceShare> shares = shares_of_shard(sweep);
  refuse_what_cannot_work(sweep, shares);
  for (const TraceShare& share : shares) {
    progress.cells += share.end - share.first;
  }
  std::vector<SweepResult> parts(shares.size());
  std::exception_ptr first_error;
  const auto sweep_share = [&](size_t index) {
    try {
      if (!progress.is_cancelled) {
        parts[index] = sweep_trace(sweep, shares[index], progress);
      }
    } catch (...) {
      if (!progress.is_cancelled.exchange(true)) {
        first_error = std::current_exception();
      }
    }
  };
  const uint64_t cores = tbb::this_task_arena::max_concurrency();
  tbb::task_arena(static_cast<int>(sweep.threads == 0 ? cores : std::min(cores, sweep.threads)))
      .execute([&] {
        tbb::parallel_for(size_t{0}, shares.size(), sweep_share, tbb::simple_partitioner());
      });
  if (first_error) {
    std::rethrow_exception(first_error);
  }
  return joined(parts);
}

}  // namespace mpager::sim

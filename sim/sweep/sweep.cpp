#include "sim/sweep/sweep.hpp"

#include <fmt/core.h>
#include <tbb/parallel_for.h>
#include <tbb/task_arena.h>

#include <algorithm>
#include <map>
#include <mutex>

#include "common/base/error.hpp"
#include "sim/analysis/miss_curves.hpp"
#include "sim/sweep/trace_feed.hpp"

namespace mpager::sim {
namespace {

// Replays that advance together are all in memory at once; spooled ones, one for each thread.
constexpr size_t kMostStreamedCells = 16;

// Found by the first replay that needs them, while other threads go on with other replays.
class NextUses {
 public:
  std::span<const uint64_t> of(const trace::Trace& trace) {
    const std::scoped_lock lock(mutex_);
    if (found_.empty()) {
      found_ = find_next_uses(trace);
    }
    return found_;
  }

 private:
  std::mutex mutex_;
  std::vector<uint64_t> found_;
};

// A policy that fails costs only its own cell.
class CellPass : public Pass {
 public:
  CellPass(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options,
           NextUses& next_uses, Cell& cell, std::string& failure)
      : trace_(trace),
        policy_(policy),
        options_(options),
        next_uses_(next_uses),
        cell_(cell),
        failure_(failure) {}

  const void* kind() const override { return &policy_; }
  void start() override { replay_ = Replay::start(trace_, policy_, options_); }
  void serve(std::span<const uint32_t> pages, const trace::Columns& columns) override {
    attempt([&] { replay_->serve(pages, columns); });
  }
  void finish() override {
    attempt([&] { cell_.result = replay_->finish(); });
    replay_.reset();
  }
  void run(const trace::Trace& trace) override {
    if (needs_future(policy_)) {
      options_.next_uses = next_uses_.of(trace);
    }
    attempt([&] { cell_.result = replay(trace, policy_, options_); });
  }

 private:
  template <typename Action>
  void attempt(Action action) {
    try {
      if (failure_.empty()) {
        action();
      }
    } catch (const InputError&) {
      throw;
    } catch (const Error& error) {
      failure_ =
          fmt::format("'{}' at a capacity of {}: {}", cell_.trace, cell_.capacity, error.what());
    }
  }

  const TraceView trace_;
  const PolicySpec& policy_;
  ReplayOptions options_;
  NextUses& next_uses_;
  Cell& cell_;
  std::string& failure_;
  std::unique_ptr<Replay> replay_;
};

// Shows the pages to an observer, and hands that to `collect` at the end.
template <typename Observer, typename Collect>
class ObserverPass : public Pass {
 public:
  ObserverPass(Observer observer, Collect collect)
      : observer_(std::move(observer)), collect_(std::move(collect)) {}

  void serve(std::span<const uint32_t> pages, const trace::Columns& /*columns*/) override {
    observer_->serve(pages);
  }
  void finish() override {
    collect_(*observer_);
    observer_.reset();
  }

 private:
  std::optional<Observer> observer_;
  Collect collect_;
};

// The cells of one trace, which are numbered by policy and then by capacity.
class TraceSweep {
 public:
  TraceSweep(const Sweep& sweep, const std::string& path, size_t first, size_t end,
             const std::atomic<bool>& cancelled)
      : sweep_(sweep),
        first_(first),
        cells_(end - first),
        failures_(end - first),
        reader_(path, sweep.reading),
        feed_(reader_, choose_mode(), chain_states(), cancelled),
        summary_{path} {}

  void run() {
    if (sweep_.chain) {
      chain_ = {sizeof(mpager_chain), sweep_.chain->states, sweep_.chain->transitions.data()};
    }
    if (sweep_.measures || sweep_.summarizes_traces) {
      observe(CurveFinder(sweep_.warmup), [this](const auto& found) {
        lru_ = found.lru();
        belady_ = found.belady();
      });
    }
    for (size_t index = 0; index < cells_.size(); ++index) {
      add_cell(index);
    }
    if (sweep_.summarizes_traces) {
      observe(RequestSampler(),
              [this](const auto& sampler) { summary_.sample = sampler.points(); });
    }
    feed_.run(passes_);
  }

  SweepResult result() && {
    if (sweep_.warmup >= feed_.requests()) {
      throw InputError(
          fmt::format("a warm-up of {} leaves none of the {} requests of '{}' to count",
                      sweep_.warmup, feed_.requests(), reader_.path()));
    }
    for (Cell& cell : cells_) {
      cell.measures.belady_misses = belady_.misses_at(cell.capacity);
    }
    if (sweep_.measures) {
      fill_in_measures();
    }
    summary_.requests = feed_.requests();
    summary_.pages = feed_.trace().page_numbers.size();
    for (const RequestSampler::Point& point : summary_.sample) {
      summary_.sample_ids.push_back(feed_.trace().page_numbers[point.page]);
    }
    if (sweep_.summarizes_traces) {
      sample_curves();
    }
    SweepResult result{.traces = {std::move(summary_)}};
    for (const std::string& warning : reader_.warnings()) {
      result.warnings.push_back(fmt::format("'{}': {}", reader_.path(), warning));
    }
    for (size_t index = 0; index < cells_.size(); ++index) {
      if (failures_[index].empty()) {
        result.cells.push_back(std::move(cells_[index]));
      } else {
        result.failures.push_back(failures_[index]);
      }
    }
    return result;
  }

 private:
  const PolicySpec& policy_of(size_t index) const {
    return sweep_.policies[(first_ + index) / sweep_.capacities.size()];
  }

  bool sees_future() const {
    return std::any_of(&policy_of(0), &policy_of(cells_.size() - 1) + 1, needs_future);
  }

  TraceFeed::Mode choose_mode() const {
    if (sees_future() || reader_.is_recording()) {
      return TraceFeed::Mode::kHold;
    }
    const size_t threads = tbb::this_task_arena::max_concurrency();
    const bool can_stream = std::ranges::none_of(sweep_.capacities, &Capacity::is_share) &&
                            cells_.size() <= std::max(kMostStreamedCells, threads);
    return can_stream ? TraceFeed::Mode::kStream : TraceFeed::Mode::kSpool;
  }

  std::optional<uint32_t> chain_states() const {
    if (sweep_.chain && reader_.has_string_ids()) {
      throw InputError(fmt::format("the ids of '{}' are strings, not the chain's state numbers",
                                   reader_.path()));
    }
    return sweep_.chain ? std::optional(sweep_.chain->states) : std::nullopt;
  }

  template <typename Observer, typename Collect>
  void observe(Observer observer, Collect collect) {
    passes_.push_back(
        std::make_unique<ObserverPass<Observer, Collect>>(std::move(observer), collect));
  }

  void add_cell(size_t index) {
    const trace::ReadOptions& reading = sweep_.reading;
    const uint64_t capacity = sweep_.capacities[(first_ + index) % sweep_.capacities.size()].pages(
        feed_.footprint(), reading.size_column.empty() ? reader_.page_bytes() : 1);
    cells_[index] = {reader_.path(), policy_of(index).text, capacity};
    passes_.push_back(std::make_unique<CellPass>(
        TraceView{feed_.trace().page_numbers, reading.has_columns()}, policy_of(index),
        ReplayOptions{.capacity = capacity,
                      .warmup = sweep_.warmup,
                      .seed = sweep_.seed,
                      .chain = sweep_.chain ? &chain_ : nullptr,
                      .pager = sweep_.pager},
        next_uses_, cells_[index], failures_[index]));
    if (sweep_.measures && !phases_.contains(capacity)) {
      observe(PhaseCounter(capacity, sweep_.warmup),
              [&phases = phases_[capacity]](const auto& counter) { phases = counter.phases(); });
    }
  }

  void sample_curves() {
    for (uint64_t capacity = 1, last = 0; last < summary_.pages; capacity += capacity / 32 + 1) {
      last = std::min(capacity, summary_.pages);
      summary_.curves.push_back({last, lru_.misses_at(last), belady_.misses_at(last)});
    }
  }

  void fill_in_measures() {
    std::map<const PolicySpec*, std::vector<MissesAtCapacity>> curves;
    for (size_t index = 0; index < cells_.size(); ++index) {
      Cell& cell = cells_[index];
      cell.measures.phases = phases_[cell.capacity];
      if (failures_[index].empty()) {
        curves[&policy_of(index)].push_back({cell.result.misses, cell.measures.belady_misses});
      }
    }
    std::map<const PolicySpec*, std::optional<double>> ratios;
    for (const auto& [policy, curve] : curves) {
      if (curve.size() == sweep_.capacities.size()) {
        ratios[policy] = loose_ratio(curve, feed_.requests() - sweep_.warmup, *sweep_.measures);
      }
    }
    for (size_t index = 0; index < cells_.size(); ++index) {
      cells_[index].measures.loose_ratio = ratios[&policy_of(index)];
    }
  }

  const Sweep& sweep_;
  const size_t first_;
  std::vector<Cell> cells_;
  std::vector<std::string> failures_;
  trace::TraceReader reader_;
  TraceFeed feed_;
  TraceSummary summary_;
  mpager_chain chain_{};
  NextUses next_uses_;
  MissCurve lru_;
  MissCurve belady_;
  std::map<uint64_t, Phases> phases_;  // by capacity
  std::vector<std::unique_ptr<Pass>> passes_;
};

struct Share {
  const std::string& path;
  size_t first;  // of the trace's cells
  size_t end;
  SweepResult result;
  std::exception_ptr error;
};

std::vector<Share> shares_of_shard(const Sweep& sweep) {
  const size_t each = sweep.policies.size() * sweep.capacities.size();
  const auto boundary = [&](uint64_t shards) {
    return (shards * each * sweep.traces.size() + sweep.shard.count - 1) / sweep.shard.count;
  };
  std::vector<Share> shares;
  for (size_t trace = 0; trace < sweep.traces.size(); ++trace) {
    const size_t first = std::max(boundary(sweep.shard.number - 1), trace * each);
    const size_t end = std::min(boundary(sweep.shard.number), (trace + 1) * each);
    const std::string& path = sweep.traces[trace];
    if (first >= end) {
      continue;
    }
    // Rather now than after hours on the traces before it.
    if (path != "-" && ::access(path.c_str(), R_OK) != 0) {
      throw InputError(fmt::format("cannot read the trace '{}': {}", path, describe_errno()));
    }
    shares.push_back({path, first - trace * each, end - trace * each});
  }
  return shares;
}

template <typename Item>
void move_to(std::vector<Item>& target, std::vector<Item>& source) {
  std::ranges::move(source, std::back_inserter(target));
}

}  // namespace

SweepResult run_sweep(const Sweep& sweep) {
  std::vector<Share> shares = shares_of_shard(sweep);
  std::atomic<bool> cancelled = false;
  const auto sweep_trace = [&](size_t index) {
    Share& share = shares[index];
    try {
      if (!cancelled) {
        TraceSweep cells(sweep, share.path, share.first, share.end, cancelled);
        cells.run();
        share.result = cancelled ? SweepResult() : std::move(cells).result();
      }
    } catch (...) {
      share.error = cancelled.exchange(true) ? nullptr : std::current_exception();
    }
  };
  const uint64_t cores = tbb::this_task_arena::max_concurrency();
  tbb::task_arena(static_cast<int>(sweep.threads == 0 ? cores : std::min(cores, sweep.threads)))
      .execute([&] {
        tbb::parallel_for(size_t{0}, shares.size(), sweep_trace, tbb::simple_partitioner());
      });
  SweepResult result;
  for (Share& share : shares) {
    if (share.error) {
      std::rethrow_exception(share.error);
    }
    move_to(result.cells, share.result.cells);
    move_to(result.traces, share.result.traces);
    move_to(result.warnings, share.result.warnings);
    move_to(result.failures, share.result.failures);
  }
  return result;
}

}  // namespace mpager::sim

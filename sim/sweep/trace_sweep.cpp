#include "sim/sweep/trace_sweep.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "common/base/error.hpp"
#include "sim/analysis/miss_curves.hpp"
#include "sim/sweep/cell_pass.hpp"
#include "sim/sweep/trace_feed.hpp"

namespace mpager::sim {
namespace {

class TraceSweep {
 public:
  TraceSweep(const Sweep& sweep, const TraceShare& share, SweepProgress& progress)
      : sweep_(sweep),
        progress_(progress),
        first_(share.first),
        cells_(share.end - share.first),
        reader_(share.path, sweep.reading),
        feed_(reader_, choose_mode(), chain_states(), progress),
        summary_{share.path} {}

  void run() {
    if (needs_curves()) {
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
    if (sweep_.warmup >= feed_.requests() && !std::ranges::all_of(passes_, &Pass::has_failed)) {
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
    if (only_some_read_ahead()) {
      result.warnings.push_back(
          fmt::format("'{}': the run read pages ahead, which spares live policies misses that "
                      "belady and the like still have; to compare them, record with --prefetch off",
                      reader_.path()));
    }
    for (size_t index = 0; index < cells_.size(); ++index) {
      if (const std::optional<PolicyFailure>& failure = cell_passes_[index]->failure()) {
        result.failures.push_back(*failure);
      } else {
        result.cells.push_back(std::move(cells_[index]));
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

  bool needs_curves() const { return sweep_.measures || sweep_.summarizes_traces; }

  bool only_some_read_ahead() const {
    const auto is_read_ahead = [](const trace::RecordedEvent& event) {
      return (event.flags & MPAGER_REQUEST_PREFETCHED) != 0;
    };
    const auto follows_run = [](const Cell& cell) { return cell.result.hard_faults.has_value(); };
    const std::optional<trace::Recording>& recording = feed_.trace().recording;
    return recording && std::ranges::any_of(cells_, follows_run) &&
           (needs_curves() || !std::ranges::all_of(cells_, follows_run)) &&
           std::ranges::any_of(recording->events, is_read_ahead);
  }

  TraceFeed::Mode choose_mode() const {
    if (sees_future() || reader_.is_recording()) {
      return TraceFeed::Mode::kHold;
    }
    const bool can_stream = std::ranges::none_of(sweep_.capacities, &Capacity::is_share) &&
                            cells_.size() <= TraceFeed::most_streamed_passes();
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
    auto pass = std::make_unique<CellPass>(
        TraceView{feed_.trace().page_numbers, reading.has_columns()}, policy_of(index),
        ReplayOptions{.capacity = capacity,
                      .warmup = sweep_.warmup,
                      .seed = sweep_.seed,
                      .chain = sweep_.chain ? &chain_ : nullptr,
                      .pager = sweep_.pager},
        next_uses_, cells_[index], progress_);
    cell_passes_.push_back(pass.get());
    passes_.push_back(std::move(pass));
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
      if (!cell_passes_[index]->has_failed()) {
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
  SweepProgress& progress_;
  const size_t first_;
  std::vector<Cell> cells_;
  std::vector<const CellPass*> cell_passes_;
  trace::TraceReader reader_;
  TraceFeed feed_;
  TraceSummary summary_;
  const mpager_chain chain_ = sweep_.chain ? abi_view_of(*sweep_.chain) : mpager_chain{};
  SharedNextUses next_uses_;
  MissCurve lru_;
  MissCurve belady_;
  std::map<uint64_t, Phases> phases_;  // by capacity
  std::vector<std::unique_ptr<Pass>> passes_;
};

}  // namespace

SweepResult sweep_trace(const Sweep& sweep, const TraceShare& share, SweepProgress& progress) {
  TraceSweep cells(sweep, share, progress);
  cells.run();
  return progress.is_cancelled ? SweepResult() : std::move(cells).result();
}

}  // namespace mpager::sim

#include "sim/output/sweep_page.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <numeric>

#include "sim/output/trace_picture.hpp"

namespace mpager::sim {
namespace {

using namespace report;

constexpr size_t kMostViews = 12;
constexpr size_t kMostTimeBins = 128;
constexpr size_t kMostDots = 24;

const Axis kMissRatio{"miss ratio", Unit::kShare};
const Axis kToBelady{"misses / Belady's", Unit::kFactor};
const Axis kCost{"cost of the misses"};

double cost_of(const Cell& cell) { return cell.result.costs.missed; }
double share_of(double part, double whole) { return part / whole; }
double miss_ratio(const Cell& cell) { return share_of(cell.result.misses, cell.result.requests); }
double ratio_to_belady(const Cell& cell) {
  return ratio_of(cell.result.misses, cell.measures.belady_misses).value_or(NAN);
}

// Belady's rule is no optimum when objects differ in size.
bool has_optimum(const Sweep& sweep) { return sweep.reading.size_column.empty(); }

std::string name_of(const TraceSummary& trace) {
  return trace.trace == "-" ? "standard input" : trace.trace;
}

Series& series_named(View& view, const std::string& name) {
  const auto found = std::ranges::find(view.series, name, &Series::name);
  return found != view.series.end() ? *found : view.series.emplace_back(Series{name});
}

void rank(View& bars) {
  std::erase_if(bars.series, [](const Series& bar) { return std::isnan(bar.points[0].y); });
  std::ranges::stable_sort(bars.series, {}, [](const Series& bar) { return bar.points[0].y; });
}

std::vector<Point> miss_ratios_over_time(const ReplayResult& result, uint64_t warmup) {
  const std::vector<uint64_t>& misses = result.timeline.misses;
  const size_t merged = (misses.size() + kMostTimeBins - 1) / kMostTimeBins;
  std::vector<Point> points;
  for (size_t first = 0; first < misses.size(); first += merged) {
    const size_t end = std::min(first + merged, misses.size());
    const uint64_t from = first * result.timeline.requests_per_bin;
    const uint64_t to = std::min(end * result.timeline.requests_per_bin, result.requests);
    points.push_back(
        {static_cast<double>(warmup + to),
         share_of(std::accumulate(misses.begin() + first, misses.begin() + end, 0.0), to - from)});
  }
  return points;
}

class TraceSection {
 public:
  TraceSection(const Sweep& sweep, const TraceSummary& trace, std::span<const Cell> all)
      : sweep_(sweep), trace_(trace) {
    for (const Cell& cell : all) {
      if (cell.trace == trace.trace) {
        cells_.push_back(&cell);
        by_capacity_[cell.capacity].push_back(&cell);
      }
    }
  }

  Section section() const {
    Section section{.title = name_of(trace_), .facts = facts(), .tables = {table()}};
    if (by_capacity_.size() > 1) {
      section.figures.push_back(miss_curves());
    }
    if (by_capacity_.size() > 1 && has_optimum(sweep_)) {
      section.figures.push_back({.title = "Ratio to Belady",
                                 .note = "Belady's rule knows the future; 1 is as good as that.",
                                 .x = capacity_axis(),
                                 .y = kToBelady,
                                 .views = {over_capacities(ratio_to_belady)}});
    }
    if (!cells_.empty()) {
      section.figures.push_back(has_optimum(sweep_)
                                    ? ranking("ratio to Belady", kToBelady, ratio_to_belady)
                                    : ranking("miss ratio", kMissRatio, miss_ratio));
    }
    if (!cells_.empty() && !sweep_.reading.cost_column.empty()) {
      section.figures.push_back(ranking("cost", kCost, cost_of));
    }
    if (!cells_.empty() && has_optimum(sweep_)) {
      section.figures.push_back(whole_curves());
    }
    if (!cells_.empty()) {
      section.figures.push_back(misses_over_time());
    }
    section.figures.push_back(picture_of(trace_));
    return section;
  }

  // The geometric mean over the capacities at which every policy has a ratio.
  std::map<std::string, double> mean_ratios(size_t policies) const {
    std::map<std::string, double> means;
    double capacities = 0;
    for (const auto& [capacity, cells] : by_capacity_) {
      std::map<std::string, double> logs;
      for (const Cell* cell : cells) {
        logs[cell->policy] = std::log(ratio_to_belady(*cell));
      }
      if (std::ranges::count_if(logs, [](const auto& log) { return std::isfinite(log.second); }) ==
          std::ptrdiff_t(policies)) {
        ++capacities;
        std::ranges::for_each(logs, [&](const auto& log) { means[log.first] += log.second; });
      }
    }
    for (auto& [policy, mean] : means) {
      mean = std::exp(mean / capacities);
    }
    return means;
  }

 private:
  std::vector<Fact> facts() const {
    std::vector<Fact> facts{
        {"requests", static_cast<double>(trace_.requests)},
        {"distinct pages", static_cast<double>(trace_.pages)},
        {"first requests", share_of(trace_.pages, trace_.requests), Unit::kShare}};
    if (sweep_.warmup != 0) {
      facts.push_back({"warm-up", static_cast<double>(sweep_.warmup)});
    }
    facts.push_back({"hits observed", sweep_.pager.parking ? "parked" : "all"});
    facts.push_back({"prefetch", sweep_.pager.prefetch ? "on" : "off"});
    facts.push_back({"seed", std::to_string(sweep_.seed)});
    return facts;
  }

  Axis capacity_axis() const {
    constexpr uint64_t kWidestLinearRange = 20;
    return {has_optimum(sweep_) ? "capacity in pages" : "capacity", Unit::kCount,
            by_capacity_.rbegin()->first / kWidestLinearRange > by_capacity_.begin()->first &&
                by_capacity_.size() <= kMostDots};
  }

  // Series come in the order of the command line, so that every trace has the same colours.
  View over_capacities(double (*measure)(const Cell&)) const {
    View view;
    for (const Cell* cell : cells_) {
      Series& series = series_named(view, cell->policy);
      series.style = by_capacity_.size() > kMostDots ? Series::Style::kLine : Series::Style::kDots;
      series.points.push_back({static_cast<double>(cell->capacity), measure(*cell)});
    }
    for (Series& series : view.series) {
      std::ranges::sort(series.points, {}, &Point::x);
    }
    return view;
  }

  template <typename MakeSeries>
  std::vector<View> view_of_each_capacity(MakeSeries make_series) const {
    const size_t count = std::min(kMostViews, by_capacity_.size());
    std::vector<View> views;
    for (size_t view = 0; view < count; ++view) {
      const size_t place = view * (by_capacity_.size() - 1) / std::max<size_t>(count - 1, 1);
      const auto& [capacity, cells] = *std::next(by_capacity_.begin(), place);
      views.push_back({fmt::format("capacity {}", capacity)});
      for (const Cell* cell : cells) {
        series_named(views.back(), cell->policy).points = make_series(*cell);
      }
    }
    return views;
  }

  Figure miss_curves() const {
    View view = over_capacities(miss_ratio);
    if (has_optimum(sweep_)) {
      Series& optimum = view.series.emplace_back(Series{"Belady's optimum"});
      optimum.style = Series::Style::kReference;
      for (const auto& [capacity, cells] : by_capacity_) {
        optimum.points.push_back(
            {static_cast<double>(capacity),
             share_of(cells[0]->measures.belady_misses, cells[0]->result.requests)});
      }
    }
    return {.title = "Miss-ratio curves",
            .note = "The share of the requests that missed. Lower is better.",
            .x = capacity_axis(),
            .y = kMissRatio,
            .views = {view}};
  }

  Figure ranking(const std::string& by, const Axis& axis, double (*measure)(const Cell&)) const {
    std::vector<View> views = view_of_each_capacity(
        [&](const Cell& cell) { return std::vector<Point>{{.y = measure(cell)}}; });
    std::ranges::for_each(views, rank);
    return {.kind = Figure::Kind::kBars,
            .title = "Ranking by " + by,
            .note = "The best comes first.",
            .y = axis,
            .views = views};
  }

  Figure whole_curves() const {
    View view = over_capacities(miss_ratio);
    for (Series& series : view.series) {
      series.style = by_capacity_.size() > kMostDots ? series.style : Series::Style::kScatter;
    }
    Series lru{.name = "LRU's curve", .style = Series::Style::kGuide};
    Series belady{.name = "Belady's optimum", .style = Series::Style::kReference};
    const uint64_t counted = trace_.requests - sweep_.warmup;
    for (const CurvePoint& point : trace_.curves) {
      lru.points.push_back({static_cast<double>(point.capacity), share_of(point.lru, counted)});
      belady.points.push_back({lru.points.back().x, share_of(point.belady, counted)});
    }
    view.series.insert(view.series.end(), {lru, belady});
    return {.title = "From one page to all",
            .note = "Exact curves, which see every request and read nothing ahead.",
            .x = {"capacity in pages", Unit::kCount, true},
            .y = kMissRatio,
            .views = {view}};
  }

  Figure misses_over_time() const {
    return {.title = "Misses over time",
            .note = "The miss ratio of each stretch of the trace.",
            .x = {"request"},
            .y = kMissRatio,
            .views = view_of_each_capacity([this](const Cell& cell) {
              return miss_ratios_over_time(cell.result, sweep_.warmup);
            }),
            .is_wide = true};
  }

  Table table() const {
    Table table{.title = "Results", .columns = {{"policy", Unit::kText}}};
    for (const Cell* cell : cells_) {
      table.rows.push_back({cell->policy});
    }
    const auto add_column = [&](const Axis& column, auto value_of) {
      table.columns.push_back(column);
      for (size_t row = 0; row < cells_.size(); ++row) {
        table.rows[row].emplace_back(static_cast<double>(value_of(*cells_[row])));
      }
    };
    add_column({"capacity"}, [](const Cell& cell) { return cell.capacity; });
    add_column({"requests"}, [](const Cell& cell) { return cell.result.requests; });
    add_column({"misses"}, [](const Cell& cell) { return cell.result.misses; });
    add_column(kMissRatio, miss_ratio);
    if (has_optimum(sweep_)) {
      add_column(kToBelady, ratio_to_belady);
    } else {
      add_column({"miss ratio by size", Unit::kShare}, [](const Cell& cell) {
        return share_of(cell.result.sizes.missed, cell.result.sizes.requested);
      });
    }
    if (!sweep_.reading.cost_column.empty()) {
      add_column(kCost, cost_of);
    }
    return table;
  }

  const Sweep& sweep_;
  const TraceSummary& trace_;
  std::vector<const Cell*> cells_;
  std::map<uint64_t, std::vector<const Cell*>> by_capacity_;
};

Section overview_of(const Sweep& sweep, const SweepResult& result) {
  View bars;
  for (const Cell& cell : result.cells) {
    series_named(bars, cell.policy).points = {{}};
  }
  Table table{.title = "Ratio to Belady, by trace", .columns = {{"trace", Unit::kText}}};
  for (const Series& bar : bars.series) {
    table.columns.push_back({bar.name, Unit::kFactor});
  }
  for (const TraceSummary& trace : result.traces) {
    const auto means = TraceSection(sweep, trace, result.cells).mean_ratios(bars.series.size());
    if (!means.empty()) {
      table.rows.push_back({name_of(trace)});
      for (Series& bar : bars.series) {
        table.rows.back().emplace_back(means.at(bar.name));
        bar.points[0].y += std::log(means.at(bar.name));
      }
    }
  }
  for (Series& bar : bars.series) {
    bar.points[0].y = std::exp(share_of(bar.points[0].y, table.rows.size()));
  }
  rank(bars);
  return {.title = "All traces",
          .figures = {{.kind = Figure::Kind::kBars,
                       .title = "Ranking by ratio to Belady",
                       .note = "Geometric means, over the capacities and then over the traces.",
                       .y = kToBelady,
                       .views = {bars},
                       .is_wide = true}},
          .tables = {table}};
}

std::string counted(size_t count, const char* one, const char* many) {
  return fmt::format("{} {}", count, count == 1 ? one : many);
}

}  // namespace

Page page_of_sweep(const Sweep& sweep, const SweepResult& result) {
  Page page{.title = "mpager sim",
            .subtitle =
                fmt::format("{} at {} on {}", counted(sweep.policies.size(), "policy", "policies"),
                            counted(sweep.capacities.size(), "capacity", "capacities"),
                            counted(sweep.traces.size(), "trace", "traces")),
            .warnings = result.warnings};
  for (const PolicyFailure& failure : result.failures) {
    page.warnings.push_back(failure.message);
  }
  for (const PolicySpec& policy : sweep.policies) {
    page.shared_series.push_back(policy.text);
  }
  if (sweep.shard.count > 1) {
    page.warnings.push_back(
        fmt::format("This is only shard {} of {}.", sweep.shard.number, sweep.shard.count));
  }
  if (result.traces.size() > 1 && has_optimum(sweep)) {
    if (Section overview = overview_of(sweep, result); !overview.tables[0].rows.empty()) {
      page.sections.push_back(std::move(overview));
    }
  }
  for (const TraceSummary& trace : result.traces) {
    page.sections.push_back(TraceSection(sweep, trace, result.cells).section());
  }
  return page;
}

}  // namespace mpager::sim

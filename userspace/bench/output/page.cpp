#include <fmt/format.h>
#include <sys/utsname.h>

#include <algorithm>
#include <cmath>
#include <thread>

#include "common/report/latency.hpp"
#include "userspace/bench/output/output.hpp"

namespace mpager::bench {
namespace {

using report::Figure;
using report::Unit;

std::string describe_machine() {
  utsname system{};
  ::uname(&system);
  return fmt::format("Linux {} on {} cores; {} working set and {} budget, unless a group differs",
                     system.release, std::thread::hardware_concurrency(),
                     format_size(kWorkingSetBytes), format_size(kBudgetBytes));
}

Figure bars_of(const report::Table& table, size_t column, const std::string& title) {
  report::View view;
  for (const std::vector<report::Value>& row : table.rows) {
    if (const double value = std::get<double>(row[column]); std::isfinite(value)) {
      view.series.push_back({std::get<std::string>(row[0]), {{.y = value}}});
    }
  }
  return {.kind = Figure::Kind::kBars, .title = title, .y = table.columns[column], .views = {view}};
}

void add_ratios(const Rows& rows, report::Section& section) {
  report::View view;
  std::vector<std::string> baselines;
  for (const Result* row : rows) {
    if (row->ratio) {
      view.series.push_back({row->scenario, {{.y = *row->ratio}}});
      baselines.push_back(row->source->baseline);
    }
  }
  if (!baselines.empty()) {
    const bool share_one = std::ranges::count(baselines, baselines[0]) == std::ssize(baselines);
    section.figures.push_back(
        {.kind = Figure::Kind::kBars,
         .title = "Ratio to " + (share_one ? baselines[0] : "the baselines in the table"),
         .y = {"ratio", Unit::kFactor},
         .views = {view}});
  }
}

report::Section section_of(const Rows& rows) {
  const Group& group = *rows[0]->source->group;
  const bool is_speed = group.view != View::kIdle && group.view != View::kUntouched;
  report::Section section{.title = group.name, .note = group.caption, .tables = page_tables(rows)};
  if (group.view != View::kDisturbance) {
    section.figures.push_back(bars_of(section.tables[0], 1, is_speed ? "Speed" : "Cost"));
    add_ratios(rows, section);
  }
  std::vector<report::Latencies> latencies;
  for (const Result* row : rows) {
    if (row->total.touch_ns.count() == 0) {
      continue;
    }
    latencies.push_back({row->scenario});
    row->total.touch_ns.for_each_bucket([&](uint64_t middle, uint64_t count) {
      latencies.back().buckets.push_back({static_cast<double>(middle), static_cast<double>(count)});
    });
  }
  if (is_speed && !latencies.empty()) {
    add_latency_figures(latencies, "touches", section);
  }
  return section;
}

}  // namespace

report::Page page_of(const Report& measured) {
  report::Page page{.title = "mpager bench", .subtitle = describe_machine()};
  if (measured.failed) {
    page.warnings.emplace_back("Some scenarios failed, and are left out.");
  }
  for (const Rows& rows : measured.by_group()) {
    page.sections.push_back(section_of(rows));
  }
  return page;
}

}  // namespace mpager::bench

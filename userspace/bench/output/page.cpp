#include "userspace/bench/output/page.hpp"

#include <fmt/format.h>
#include <sys/utsname.h>

#include <algorithm>
#include <thread>

#include "common/report/latency.hpp"
#include "userspace/bench/output/tables.hpp"

namespace mpager::bench {
namespace {

using report::Figure;
using report::Unit;
using Rows = std::vector<const Result*>;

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

report::Section section_of(const Group* group, const Rows& rows) {
  const View view = group != nullptr ? group->view : View::kSpeed;
  report::Section section{
      .title = group != nullptr ? group->name : "disturbance",
      .note = group != nullptr ? group->caption : "faults without and with swaps and refits",
      .tables = page_tables(view, rows)};
  if (group != nullptr) {
    const bool is_speed = view != View::kIdle && view != View::kUntouched;
    section.figures.push_back(bars_of(section.tables[0], 1, is_speed ? "Speed" : "Cost"));
    add_ratios(rows, section);
  }
  std::vector<report::Latencies> latencies;
  for (const Result* row : rows) {
    latencies.push_back({row->scenario});
    row->touch_ns.for_each_bucket([&](uint64_t middle, uint64_t count) {
      latencies.back().buckets.push_back({static_cast<double>(middle), static_cast<double>(count)});
    });
  }
  if (view != View::kIdle && view != View::kUntouched) {
    add_latency_figures(latencies, "touches", section);
  }
  return section;
}

const Group* group_of(const Result& result) {
  return result.source != nullptr ? result.source->group : nullptr;
}

}  // namespace

report::Page page_of(const Report& measured) {
  report::Page page{.title = "mpager bench", .subtitle = describe_machine()};
  if (measured.failed) {
    page.warnings.emplace_back("Some scenarios failed, and are left out.");
  }
  std::vector<const Group*> groups;
  for (const Result& first : measured.results) {
    if (std::ranges::find(groups, group_of(first)) != groups.end()) {
      continue;
    }
    groups.push_back(group_of(first));
    Rows rows;
    for (const Result& result : measured.results) {
      if (group_of(result) == groups.back()) {
        rows.push_back(&result);
      }
    }
    page.sections.push_back(section_of(groups.back(), rows));
  }
  return page;
}

}  // namespace mpager::bench

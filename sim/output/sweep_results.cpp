#include "sim/output/sweep_results.hpp"

#include <algorithm>

namespace mpager::sim {
namespace {

Value if_defined(std::optional<double> number) { return number ? Value(*number) : Value(); }

double share(double part, double whole) { return whole == 0 ? 0 : part / whole; }

void add_pager_counts(Row& row, const PagerOptions& options, const ReplayResult& result) {
  if (options.prefetch) {
    const PrefetchCounts counts = result.pager.prefetch.value_or(PrefetchCounts());
    row.push_back({"pages_read", result.misses + counts.prefetched});
    row.push_back({"prefetched", counts.prefetched});
    row.push_back({"prefetch_used", counts.used});
  }
  if (options.parking) {
    const ParkingCounts counts = result.pager.parking.value_or(ParkingCounts());
    row.push_back({"soft_faults", counts.soft_faults});
    row.push_back({"mapped_share", counts.mapped_share});
  }
}

void add_measures(Row& row, const Sweep& sweep, const Cell& cell) {
  const ReplayResult& result = cell.result;
  const Measures& measures = cell.measures;
  const auto access_time = [&](double misses) {
    return static_cast<double>(result.requests) + sweep.measures->penalty * misses;
  };
  row.push_back({"standard_error", if_defined(standard_error(result.timeline, result.requests))});
  row.push_back({"belady_misses", measures.belady_misses});
  row.push_back({"ratio_to_belady", if_defined(ratio_of(result.misses, measures.belady_misses))});
  row.push_back({"access_time", access_time(result.misses)});
  row.push_back({"access_time_ratio",
                 share(access_time(result.misses), access_time(measures.belady_misses))});
  row.push_back({"phases", measures.phases.count});
  row.push_back({"new_pages", measures.phases.new_pages});
  row.push_back({"mean_phase_length", share(result.requests, measures.phases.count)});
  if (sweep.shard.count == 1) {
    row.push_back({"loose_ratio", if_defined(measures.loose_ratio)});
  }
}

std::vector<Row> rows_of(const Sweep& sweep, std::span<const Cell> cells) {
  std::vector<Row> rows;
  for (const Cell& cell : cells) {
    rows.push_back(row_of(sweep, cell));
  }
  return rows;
}

}  // namespace

Row row_of(const Sweep& sweep, const Cell& cell) {
  const ReplayResult& result = cell.result;
  Row row{{"trace", cell.trace},       {"policy", cell.policy},
          {"capacity", cell.capacity}, {"requests", result.requests},
          {"misses", result.misses},   {"miss_ratio", share(result.misses, result.requests)}};
  if (!sweep.reading.size_column.empty()) {
    row.push_back({"size_missed", result.sizes.missed});
    row.push_back({"size_miss_ratio", share(result.sizes.missed, result.sizes.requested)});
  }
  if (!sweep.reading.cost_column.empty()) {
    row.push_back({"cost", result.costs.missed});
    row.push_back({"cost_miss_ratio", share(result.costs.missed, result.costs.requested)});
  }
  add_pager_counts(row, sweep.pager, result);
  if (sweep.measures) {
    add_measures(row, sweep, cell);
  }
  return row;
}

std::string sweep_as_text(const Sweep& sweep, std::span<const Cell> cells) {
  const Cell none;
  Row names = row_of(sweep, none);
  std::ranges::find(names, std::string_view("miss_ratio"), &Field::name)->name = "miss ratio";
  return text_table(names, rows_of(sweep, cells));
}

std::string sweep_as_csv(const Sweep& sweep, std::span<const Cell> cells) {
  return (sweep.shard.number == 1 ? csv_header(row_of(sweep, {})) : "") +
         csv_lines(rows_of(sweep, cells));
}

}  // namespace mpager::sim

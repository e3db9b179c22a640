#include "sim/output/trace_facts.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "common/base/error.hpp"
#include "sim/analysis/miss_curves.hpp"

namespace mpager::sim {

Row describe_trace(trace::TraceReader& reader) {
  std::vector<uint64_t> ids;
  std::vector<uint8_t> uses;  // up to 2
  uint64_t previous = UINT64_MAX - 1;
  uint64_t repeats = 0;
  uint64_t steps = 0;
  std::optional<double> total_size;
  std::optional<double> total_cost;
  uint64_t processes = 0;
  const auto add_up = [](std::optional<double>& total, const auto& column) {
    if (!column.empty()) {
      total = std::accumulate(column.begin(), column.end(), total.value_or(0));
    }
  };
  for (trace::Batch batch; reader.read(batch);) {
    ids.insert(ids.end(), batch.new_page_numbers.begin(), batch.new_page_numbers.end());
    uses.resize(ids.size());
    for (const uint32_t page : batch.requests) {
      uses[page] += uses[page] < 2 ? 1 : 0;
      repeats += ids[page] == previous ? 1 : 0;
      steps += ids[page] == previous + 1 ? 1 : 0;
      previous = ids[page];
    }
    add_up(total_size, batch.columns.sizes);
    add_up(total_cost, batch.columns.costs);
    for (const uint64_t process : batch.columns.processes) {
      processes = std::max(processes, process + 1);
    }
  }
  Row row{{"trace", reader.path()},
          {"format", reader.format()},
          {"read_as", reader.description()},
          {"requests", reader.requests()},
          {"distinct_pages", ids.size()},
          {"pages_used_once", static_cast<uint64_t>(std::ranges::count(uses, 1))},
          {"repeated_requests", repeats}};
  if (!reader.has_string_ids()) {
    row.push_back({"sequential_requests", steps});
    row.push_back({"least_id", std::ranges::min(ids)});
    row.push_back({"greatest_id", std::ranges::max(ids)});
  }
  if (total_size) {
    row.push_back({"total_size", *total_size});
  }
  if (total_cost) {
    row.push_back({"total_cost", *total_cost});
  }
  if (processes != 0) {
    row.push_back({"processes", processes});
  }
  return row;
}

std::vector<Row> tabulate_curves(trace::TraceReader& reader, uint64_t warmup, uint64_t points) {
  CurveFinder finder(warmup);
  for (trace::Batch batch; reader.read(batch);) {
    finder.serve(batch.requests);
  }
  const uint64_t requests = finder.counted_requests();
  if (requests == 0) {
    throw InputError(fmt::format("a warm-up of {} leaves none of the {} requests to count", warmup,
                                 reader.requests()));
  }
  const MissCurve lru = finder.lru();
  const MissCurve belady = finder.belady();
  const uint64_t pages = reader.pages();
  points = points == 0 ? pages : std::min(points, pages);
  std::vector<Row> rows;
  for (uint64_t point = 1; point <= points; ++point) {
    const uint64_t capacity = (point * pages + points / 2) / points;
    const auto ratio = [&](const MissCurve& curve) {
      return static_cast<double>(curve.misses_at(capacity)) / static_cast<double>(requests);
    };
    rows.push_back({{"capacity", capacity},
                    {"requests", requests},
                    {"lru_misses", lru.misses_at(capacity)},
                    {"belady_misses", belady.misses_at(capacity)},
                    {"lru_miss_ratio", ratio(lru)},
                    {"belady_miss_ratio", ratio(belady)}});
  }
  return rows;
}

}  // namespace mpager::sim

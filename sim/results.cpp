#include "sim/results.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

namespace mpager::sim {
namespace {

double miss_ratio(const ReplayResult& result) {
  return static_cast<double>(result.misses) / static_cast<double>(result.requests);
}

std::string csv_field(const std::string& text) {
  // A spreadsheet would run such a field as a formula.
  const bool is_formula = text.size() > 1 && text.find_first_of("=+-@\t\r") == 0;
  if (!is_formula && text.find_first_of(",\"\r\n") == std::string::npos) {
    return text;
  }
  std::string quoted = is_formula ? "\"'" : "\"";
  for (const char letter : text) {
    quoted.append(letter == '"' ? 2 : 1, letter);
  }
  return quoted + '"';
}

// Every cell of a sweep has the same extra columns. `format` takes one name or value.
std::string extra_names(std::span<const Cell> cells, const char* format) {
  std::string text;
  for (const auto& [name, value] :
       pager_columns(cells.empty() ? PagerCounts() : cells[0].result.pager, 0)) {
    text += fmt::format(fmt::runtime(format), name);
  }
  return text;
}

std::string extra_values(const Cell& cell, const char* format) {
  std::string text;
  for (const auto& [name, value] : pager_columns(cell.result.pager, cell.result.misses)) {
    text += std::visit([&](auto held) { return fmt::format(fmt::runtime(format), held); }, value);
  }
  return text;
}

}  // namespace

std::string format_table(std::span<const Cell> cells) {
  size_t trace_width = std::string_view("trace").size();
  size_t policy_width = std::string_view("policy").size();
  for (const Cell& cell : cells) {
    trace_width = std::max(trace_width, cell.trace.size());
    policy_width = std::max(policy_width, cell.policy.size());
  }
  constexpr const char* kRow = "{:{}}  {:{}}  {:>9}  {:>10}  {:>10}  {:>10}{}\n";
  constexpr const char* kExtra = "  {:>13}";
  std::string table = fmt::format(kRow, "trace", trace_width, "policy", policy_width, "capacity",
                                  "requests", "misses", "miss ratio", extra_names(cells, kExtra));
  for (const Cell& cell : cells) {
    table +=
        fmt::format(kRow, cell.trace, trace_width, cell.policy, policy_width, cell.capacity,
                    cell.result.requests, cell.result.misses,
                    fmt::format("{:.4f}", miss_ratio(cell.result)), extra_values(cell, kExtra));
  }
  return table;
}

std::string format_csv(std::span<const Cell> cells) {
  std::string csv =
      "trace,policy,capacity,requests,misses,miss_ratio" + extra_names(cells, ",{}") + '\n';
  for (const Cell& cell : cells) {
    csv += fmt::format("{},{},{},{},{},{}{}\n", csv_field(cell.trace), csv_field(cell.policy),
                       cell.capacity, cell.result.requests, cell.result.misses,
                       miss_ratio(cell.result), extra_values(cell, ",{}"));
  }
  return csv;
}

std::string format_json(std::span<const Cell> cells) {
  using Json = nlohmann::ordered_json;
  Json rows = Json::array();
  for (const Cell& cell : cells) {
    Json row{{"trace", cell.trace},          {"policy", cell.policy},
             {"capacity", cell.capacity},    {"requests", cell.result.requests},
             {"misses", cell.result.misses}, {"miss_ratio", miss_ratio(cell.result)},
             {"refits", cell.result.refits}};
    if (const std::optional<uint64_t> hard_faults = cell.result.hard_faults) {
      row["hard_faults"] = *hard_faults;
    }
    for (const auto& [key, value] : pager_columns(cell.result.pager, cell.result.misses)) {
      row[key] = std::visit([](auto held) { return Json(held); }, value);
    }
    for (const auto& [key, value] : cell.result.report) {
      row["report"][key] = std::visit([](const auto& held) { return Json(held); }, value);
    }
    rows.push_back(std::move(row));
  }
  return rows.dump(2, ' ', false, Json::error_handler_t::replace) + '\n';
}

}  // namespace mpager::sim

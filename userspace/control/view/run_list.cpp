#include "userspace/control/view/run_list.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <nlohmann/json.hpp>

#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

using ListRow = std::array<std::string, 10>;

constexpr char kUnknown[] = "-";
constexpr size_t kLongestCommand = 60;
constexpr double kLargestWhole = 1e18;

std::string bytes_cell(std::optional<double> bytes) {
  if (!bytes) {
    return kUnknown;
  }
  return (*bytes < 0 ? "-" : "") +
         format_size(static_cast<uint64_t>(std::min(std::abs(*bytes), kLargestWhole)));
}

std::string stall_cell(const RunSummary& run, const std::string& prefix) {
  const std::optional<double> stall_ns = run.number(prefix + "stall_ns");
  const double seconds = run.number(prefix + "seconds").value_or(0);
  return stall_ns && seconds > 0 ? fmt::format("{:.1f}%", *stall_ns * 1e-7 / seconds) : kUnknown;
}

std::string target_cell(const RunSummary& run) {
  const double share = run.number("slowdown").value_or(0);
  return share > 0 ? fmt::format("{:.3g}%", 100 * share) : kUnknown;
}

std::string command_cell(const RunSummary& run) {
  const std::string text = printable(fmt::format("{}", fmt::join(run.command, " ")));
  return text.size() > kLongestCommand ? text.substr(0, kLongestCommand - 3) + "..." : text;
}

ListRow row_of(const RunSummary& run) {
  return {printable(run.name),
          bytes_cell(run.number("total_bytes")),
          bytes_cell(run.number("saved_bytes")),
          stall_cell(run, ""),
          stall_cell(run, "recent_"),
          target_cell(run),
          bytes_cell(run.number("budget_bytes")),
          std::to_string(run.pid),
          printable(run.user),
          run.answers ? command_cell(run) : "(does not answer)"};
}

// So that a count is read as an integer.
nlohmann::ordered_json as_json_number(double number) {
  if (number == std::trunc(number) && std::abs(number) < kLargestWhole) {
    return static_cast<int64_t>(number);
  }
  return number;
}

}  // namespace

std::string list_as_table(std::span<const RunSummary> runs) {
  std::vector<ListRow> rows{
      {"RUN", "USED", "SAVED", "LOST", "LATELY", "TARGET", "BUDGET", "PID", "USER", "COMMAND"}};
  std::ranges::transform(runs, std::back_inserter(rows), row_of);
  std::array<size_t, std::tuple_size_v<ListRow>> widths{};
  for (const ListRow& row : rows) {
    std::ranges::transform(row, widths, widths.begin(), [](const std::string& cell, size_t width) {
      return std::max(cell.size(), width);
    });
  }
  std::string text;
  for (const ListRow& row : rows) {
    const size_t user = row.size() - 2;
    text += fmt::format("{:<{}}", row.front(), widths.front());
    for (size_t column = 1; column < user; ++column) {
      text += fmt::format("  {:>{}}", row[column], widths[column]);
    }
    text += fmt::format("  {:<{}}  {}\n", row[user], widths[user], row.back());
  }
  return text;
}

std::string list_as_json(std::span<const RunSummary> runs) {
  auto list = nlohmann::ordered_json::array();
  for (const RunSummary& run : runs) {
    nlohmann::ordered_json entry{{"name", run.name},       {"user", run.user},
                                 {"pid", run.pid},         {"answers", run.answers},
                                 {"command", run.command}, {"policy", run.policy}};
    for (const auto& [key, number] : run.numbers) {
      entry.emplace(key, as_json_number(number));
    }
    list.push_back(std::move(entry));
  }
  return list.dump(2, ' ', true, nlohmann::json::error_handler_t::replace) + "\n";
}

}  // namespace mpager

#include "userspace/control/view/status_view.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>

#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

using Json = nlohmann::json;
using Lines = std::vector<std::string>;

constexpr size_t kBarWidth = 30;
constexpr size_t kMostCurveRows = 6;

std::string size_at(const Json& object, const char* key) {
  return format_size(object.at(key).get<uint64_t>());
}

double number_at(const Json& object, const char* key) { return object.value(key, 0.0); }

std::string bytes_of_pages(double pages) {
  return format_size(static_cast<uint64_t>(pages) * kPageBytes);
}

std::string bar(double share) {
  const auto filled = static_cast<size_t>(std::lround(std::clamp(share, 0.0, 1.0) * kBarWidth));
  return "[" + std::string(filled, '#') + std::string(kBarWidth - filled, ' ') + "]";
}

std::string describe_policy(const Json& status) {
  std::string text = status.at("policy");
  const Json leader = status.at("policy_report").value("leader", Json());
  if (leader.is_string()) {
    text += " (following " + leader.get<std::string>() + ")";
  }
  return printable(text);
}

Lines warnings_in(const Json& status) {
  Lines lines;
  if (const std::string reason = status.value("policy_ejection", ""); !reason.empty()) {
    lines.push_back(printable(reason));
  }
  if (const std::string reason = status.value("record_error", ""); !reason.empty()) {
    lines.push_back("the recording is incomplete: " + printable(reason));
  }
  const Json escapes = status.value("escapes", Json::array());
  for (const Json& escape : escapes) {
    const double others = number_at(escape, "count") - 1;
    lines.push_back(fmt::format("{} (pid {:.0f}{}) escapes the budget: {}",
                                printable(escape.value("program", "")), number_at(escape, "pid"),
                                others > 0 ? fmt::format(" and {:.0f} more", others) : "",
                                printable(escape.value("reason", ""))));
  }
  if (escapes.empty() && status.value("processes_managed", 1) == 0) {
    lines.emplace_back(
        "the program is unmanaged and outside the budget; static and setuid programs do not load "
        "mpager's library");
  }
  return lines;
}

std::string title_of(const Json& status) {
  std::string command;
  for (const std::string word : status.at("command")) {
    command += " " + word;
  }
  const std::string name = status.at("name");
  return fmt::format("run {}{}, {:.0f} s:{}", status.at("pid").get<int>(),
                     name.empty() ? "" : " (" + name + ")", number_at(status, "seconds"),
                     printable(command));
}

void add_traffic(const Json& status, const Json& earlier, Lines& lines) {
  const auto growth = [&](const char* key) {
    return number_at(status, key) - number_at(earlier, key);
  };
  const auto rate = [&](const char* key) {
    return growth(key) / std::max(growth("seconds"), 1e-3);
  };
  const auto microseconds = [&](const char* key) {
    return number_at(status.at("latency_ns"), key) / 1000;
  };
  const double prefetched = number_at(status, "prefetched");
  lines.push_back(fmt::format("faults/s  {:.0f} hard, {:.0f} soft, {:.0f} first touch",
                              rate("hard_faults"), rate("soft_faults"),
                              rate("first_touch_faults")));
  lines.push_back(fmt::format(
      "store     {}/s read, {}/s written, {} in use", bytes_of_pages(rate("pages_read")),
      bytes_of_pages(rate("pages_written")), size_at(status, "store_used_bytes")));
  lines.push_back(fmt::format("latency   p50 {:.1f} us, p99 {:.1f} us, p999 {:.1f} us",
                              microseconds("p50"), microseconds("p99"), microseconds("p999")));
  lines.push_back(prefetched == 0
                      ? "prefetch  nothing yet"
                      : fmt::format("prefetch  {:.0f}% of {} used",
                                    100 * number_at(status, "prefetch_used") / prefetched,
                                    bytes_of_pages(prefetched)));
}

// The curve starts near the budget, and says nothing of less.
std::string describe_need(const Json& status) {
  const Json& curve = status.at("miss_ratio_curve");
  const bool is_on_curve = !curve.empty() && number_at(curve.front(), "memory_bytes") <
                                                 number_at(status, "memory_needed_bytes");
  return fmt::format("{} {}", is_on_curve ? "about" : "at most",
                     size_at(status, "memory_needed_bytes"));
}

void add_miss_curve(const Json& status, Lines& lines) {
  const Json& curve = status.at("miss_ratio_curve");
  lines.push_back("needs     " + describe_need(status));
  const size_t rows = std::min(curve.size(), kMostCurveRows);
  if (rows > 0) {
    lines.emplace_back("");
    lines.emplace_back("     MEMORY  ESTIMATED MISS RATIO");
  }
  for (size_t row = 0; row < rows; ++row) {
    const Json& point = curve[row * (curve.size() - 1) / std::max<size_t>(rows - 1, 1)];
    const double ratio = number_at(point, "miss_ratio");
    lines.push_back(fmt::format("{:>11}  {} {:5.1f}%", size_at(point, "memory_bytes"), bar(ratio),
                                100 * ratio));
  }
}

void add_processes(const Json& status, Lines& lines) {
  constexpr const char* kRow = "{:>8} {:>11} {:>11} {:>11} {:>11}  {}{}";
  lines.emplace_back("");
  lines.push_back(
      fmt::format(kRow, "PID", "MANAGED", "MAPPED", "UNMANAGED", "UNEVICTABLE", "COMMAND", ""));
  for (const Json& process : status.at("processes")) {
    lines.push_back(fmt::format(kRow, process.at("pid").get<int>(),
                                size_at(process, "managed_bytes"), size_at(process, "mapped_bytes"),
                                size_at(process, "unmanaged_bytes"),
                                format_size(process.value("unevictable_bytes", uint64_t{0})),
                                printable(process.at("command").get<std::string>()),
                                process.at("managed") == true ? "" : " (not managed)"));
  }
}

}  // namespace

std::string summarize_ended_run(const std::string& json) {
  const Json status = Json::parse(json);
  const std::string need =
      number_at(status, "hard_faults") > 0
          ? fmt::format("mpager: it needs {} to run with few faults\n", describe_need(status))
          : "";
  return fmt::format(
      "mpager: {} managed in {} of RAM (budget {}), policy {}, {:.2f} s\n"
      "mpager: of that, {} unmanaged, {} for mpager itself; {} was unevictable\n"
      "mpager: faults: {:.0f} hard ({:.0f} from the disk), {:.0f} soft, {:.0f} first touch; store: "
      "{} read, {} "
      "written\n{}",
      size_at(status, "peak_managed_bytes"), size_at(status, "peak_total_bytes"),
      size_at(status, "budget_bytes"), describe_policy(status), number_at(status, "seconds"),
      size_at(status, "unmanaged_bytes"), size_at(status, "overhead_bytes"),
      size_at(status, "unevictable_bytes"), number_at(status, "hard_faults"),
      number_at(status, "disk_faults"), number_at(status, "soft_faults"),
      number_at(status, "first_touch_faults"), bytes_of_pages(number_at(status, "pages_read")),
      bytes_of_pages(number_at(status, "pages_written")), need);
}

Lines warnings_about_run(const std::string& json) { return warnings_in(Json::parse(json)); }

std::string warn_about_ended_run(const std::string& json) {
  std::string text;
  for (const std::string& warning : warnings_about_run(json)) {
    text += "mpager: " + warning + "\n";
  }
  return text;
}

std::string describe_live_run(const std::string& json, const std::string& earlier_json) {
  const Json status = Json::parse(json);
  Lines lines{title_of(status),
              fmt::format("policy    {}; {:.0f} refits, {:.0f} swaps", describe_policy(status),
                          number_at(status, "refits"), number_at(status, "policy_swaps")),
              fmt::format("memory    {} {} of {}",
                          bar(number_at(status, "total_bytes") / number_at(status, "budget_bytes")),
                          size_at(status, "total_bytes"), size_at(status, "budget_bytes")),
              fmt::format("managed   {}; at most {} unevictable, {} for the pager",
                          size_at(status, "managed_bytes"), size_at(status, "unevictable_bytes"),
                          size_at(status, "overhead_bytes"))};
  std::ranges::copy(warnings_in(status), std::back_inserter(lines));
  add_traffic(status, earlier_json.empty() ? Json::object() : Json::parse(earlier_json), lines);
  add_miss_curve(status, lines);
  add_processes(status, lines);
  return fmt::format("{}\n", fmt::join(lines, "\n"));
}

std::map<std::string, uint64_t> counts_in(const std::string& json) {
  const Json status = Json::parse(json);
  std::map<std::string, uint64_t> counts;
  for (const auto& item : status.items()) {
    if (item.value().is_number_unsigned()) {
      counts[item.key()] = item.value();
    }
  }
  return counts;
}

}  // namespace mpager

#include "userspace/control/view/status_view.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>

#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/pager/budget/stall_curve.hpp"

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
                     name.empty() ? "" : " (" + printable(name) + ")", number_at(status, "seconds"),
                     printable(command));
}

double percent_stalled(const Json& period) {
  return std::min(
      100.0, number_at(period, "stall_ns") * 1e-7 / std::max(number_at(period, "seconds"), 1e-3));
}

// A job that spares nothing pays for mpager's own RAM.
std::string describe_saving(double native_bytes, double total_bytes) {
  const auto size = [](double bytes) { return format_size(static_cast<uint64_t>(bytes)); };
  return native_bytes > total_bytes
             ? fmt::format("{} of {} ({:.0f}%)", size(native_bytes - total_bytes),
                           size(native_bytes), 100 * (1 - total_bytes / native_bytes))
             : fmt::format("none of {} (it takes {})", size(native_bytes), size(total_bytes));
}

std::string describe_target(const Json& status) {
  const double slowdown = number_at(status, "slowdown");
  return slowdown > 0 ? fmt::format("; the target is {:g}%", 100 * slowdown) : "";
}

void add_traffic(const Json& status, Lines& lines) {
  const Json recent = status.value("recent", status);
  const auto rate = [&](const char* key) {
    return number_at(recent, key) / std::max(number_at(recent, "seconds"), 1e-3);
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

// The curve starts at the budget, and says nothing of less.
std::string describe_need(const Json& status) {
  const Json curve = status.value("stall_curve", Json::array());
  const bool is_on_curve = !curve.empty() && number_at(curve.front(), "memory_bytes") <
                                                 number_at(status, "memory_needed_bytes");
  return fmt::format("{} {} to lose no more than {:g}%", is_on_curve ? "about" : "at most",
                     size_at(status, "memory_needed_bytes"), 100 * StallCurve::kTolerableShare);
}

void add_stall_curve(const Json& status, Lines& lines) {
  const Json curve = status.value("stall_curve", Json::array());
  const size_t rows = curve.size() > 1 ? std::min(curve.size(), kMostCurveRows) : 0;
  if (rows > 0) {
    lines.emplace_back("");
    lines.emplace_back("     BUDGET  PREDICTED TIME LOST");
  }
  for (size_t row = 0; row < rows; ++row) {
    const Json& point = curve[row * (curve.size() - 1) / (rows - 1)];
    const double share = number_at(point, "stall_share");
    lines.push_back(fmt::format("{:>11}  {} {:5.1f}%", size_at(point, "memory_bytes"), bar(share),
                                100 * share));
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
  const auto saving = [&](const char* native, const char* total) {
    return describe_saving(number_at(status, native), number_at(status, total));
  };
  Lines lines{
      fmt::format("RAM saved: on average {}; at the peak {}",
                  saving("mean_native_bytes", "mean_total_bytes"),
                  saving("peak_native_bytes", "peak_total_bytes")),
      fmt::format("time lost: {:.2f} of {:.2f} s ({:.1f}%){}", number_at(status, "stall_ns") * 1e-9,
                  number_at(status, "seconds"), percent_stalled(status), describe_target(status)),
      fmt::format("faults: {:.0f} hard ({:.0f} from a disk or server), {:.0f} soft; policy {}",
                  number_at(status, "hard_faults"), number_at(status, "disk_faults"),
                  number_at(status, "soft_faults"), describe_policy(status))};
  if (number_at(status, "hard_faults") > 0 && number_at(status, "slowdown") == 0) {
    lines.push_back("it needs " + describe_need(status));
  }
  return fmt::format("mpager: {}\n", fmt::join(lines, "\nmpager: "));
}

Lines warnings_about_run(const std::string& json) { return warnings_in(Json::parse(json)); }

std::string warn_about_ended_run(const std::string& json) {
  std::string text;
  for (const std::string& warning : warnings_about_run(json)) {
    text += "mpager: " + warning + "\n";
  }
  return text;
}

std::string describe_live_run(const std::string& json) {
  const Json status = Json::parse(json);
  const double total = number_at(status, "total_bytes");
  const Json recent = status.value("recent", status);
  Lines lines{
      title_of(status),
      "RAM saved " + describe_saving(total + number_at(status, "saved_bytes"), total),
      fmt::format("time lost {:.1f}% of the last {:.0f} s, {:.1f}% of the run{}",
                  percent_stalled(recent), number_at(recent, "seconds"), percent_stalled(status),
                  describe_target(status)),
      "needs     " + describe_need(status),
      number_at(status, "slowdown") > 0
          ? fmt::format("memory    {}, and up to {} if it needs that",
                        size_at(status, "total_bytes"), size_at(status, "ceiling_bytes"))
          : fmt::format("memory    {} {} of {}", bar(total / number_at(status, "budget_bytes")),
                        size_at(status, "total_bytes"), size_at(status, "budget_bytes")),
      fmt::format("policy    {}; {:.0f} refits, {:.0f} swaps", describe_policy(status),
                  number_at(status, "refits"), number_at(status, "policy_swaps")),
      fmt::format("managed   {}; at most {} unevictable, {} for the pager",
                  size_at(status, "managed_bytes"), size_at(status, "unevictable_bytes"),
                  size_at(status, "overhead_bytes"))};
  // A run of an earlier release does not tell what it saves, loses or needs.
  if (!status.contains("stall_ns")) {
    lines.erase(lines.begin() + 1, lines.begin() + 4);
  }
  std::ranges::copy(warnings_in(status), std::back_inserter(lines));
  add_traffic(status, lines);
  add_stall_curve(status, lines);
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

#include "userspace/control/view/metrics.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "common/base/text.hpp"

namespace mpager {
namespace {

struct Metric {
  std::string_view name;  // a counter's ends in _total
  const char* key;
  const char* help;
  double divisor = 1;
};

constexpr Metric kMetrics[] = {
    {"used_bytes", "total_bytes", "RAM of the whole job, with mpager's own."},
    {"saved_bytes", "saved_bytes", "RAM that the job would take natively, less what it takes."},
    {"stall_seconds_total", "stall_ns", "Time in which some thread waited for a page.", 1e9},
    {"slowdown_target_ratio", "slowdown", "Share of time allowed to stall; 0 for a fixed budget."},
    {"budget_bytes", "budget_bytes", "The budget."},
    {"needed_bytes", "memory_needed_bytes", "Estimate of the budget that the job needs."},
    {"peak_used_bytes", "peak_total_bytes", "Most RAM that the job has taken."},
    {"managed_bytes", "managed_bytes", "Pages that mpager manages, in RAM or not."},
    {"compressed_bytes", "compressed_bytes", "RAM that compressed pages take."},
    {"store_used_bytes", "store_used_bytes", "Contents of the store."},
    {"hard_faults_total", "hard_faults", "Faults that waited for the store."},
    {"disk_faults_total", "disk_faults", "Hard faults that waited for a disk or the network."},
    {"soft_faults_total", "soft_faults", "Faults on pages in the pager's RAM."},
    {"evictions_total", "evictions", "Pages evicted."},
    {"pages_read_total", "pages_read", "Pages read from the store."},
    {"pages_written_total", "pages_written", "Pages written to the store."},
    {"store_errors_total", "store_errors", "Failed tries to read or write a page."},
    {"policy_fallbacks_total", "policy_fallbacks", "Times that a policy was ejected."},
    {"escapes", "escapes", "Programs whose memory has been outside the budget."},
    {"uptime_seconds", "seconds", "Time since the run started."},
};

std::string label(const char* name, std::string_view value) {
  std::string escaped;
  for (const char letter : printable(value)) {
    escaped += letter == '\\' || letter == '"' ? std::string{'\\', letter} : std::string{letter};
  }
  return fmt::format("{}=\"{}\"", name, escaped);
}

// There is no pid among them, so that a service keeps its series when it restarts. But one user's
// runs can share a name if each has its own /tmp.
std::vector<std::string> labels_of(std::span<const RunSummary> runs) {
  std::vector<std::string> taken;
  std::set<std::string> seen;
  for (const RunSummary& run : runs) {
    std::string name = run.name;
    const auto labels = [&] { return label("run", name) + "," + label("user", run.user); };
    while (!seen.insert(labels()).second) {
      name += fmt::format("/{}", run.pid);
    }
    taken.push_back(labels());
  }
  return taken;
}

std::string heading(std::string_view name, const char* help) {
  return fmt::format("# HELP mpager_{0} {1}\n# TYPE mpager_{0} {2}\n", name, help,
                     name.ends_with("_total") ? "counter" : "gauge");
}

}  // namespace

std::string format_metrics(std::span<const RunSummary> runs) {
  const std::vector<std::string> labels = labels_of(runs);
  std::string text = heading("up", "Whether the run answered.");
  for (size_t index = 0; index < runs.size(); ++index) {
    text += fmt::format("mpager_up{{{}}} {:d}\n", labels[index], runs[index].answers);
  }
  // The arguments are left out, since they may hold secrets.
  text += heading("run_info", "The run's pid, program and policy.");
  for (size_t index = 0; index < runs.size(); ++index) {
    const RunSummary& run = runs[index];
    text += fmt::format("mpager_run_info{{{},pid=\"{}\",{},{}}} 1\n", labels[index], run.pid,
                        label("program", run.command.empty() ? "" : run.command.front()),
                        label("policy", run.policy));
  }
  for (const Metric& metric : kMetrics) {
    text += heading(metric.name, metric.help);
    for (size_t index = 0; index < runs.size(); ++index) {
      if (const std::optional<double> value = runs[index].number(metric.key)) {
        text += fmt::format("mpager_{}{{{}}} {}\n", metric.name, labels[index],
                            *value / metric.divisor);
      }
    }
  }
  return text;
}

}  // namespace mpager

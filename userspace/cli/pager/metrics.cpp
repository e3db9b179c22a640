#include "userspace/control/view/metrics.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/control/view/metrics_server.hpp"

namespace mpager::cli {
namespace {

int metrics(Arguments& arguments) {
  std::string target;
  std::optional<std::string> address;
  arguments.text({"RUN", kRun, "Which run; by default all of yours, or for root everyone's"},
                 target);
  arguments.value(
      {"--listen", "ADDRESS:PORT", "Serve them over HTTP at /metrics, with no password"},
      [&](const std::string& text) { address = text; });
  return arguments.parse_then([&] {
    if (address) {
      serve_metrics(*address, target);
    }
    const std::vector<RunSummary> runs = summarize_runs(target);
    if (runs.empty() && !target.empty()) {
      throw InputError("there is no run '" + printable(target) + "'; see 'mpager list'");
    }
    fmt::print("{}", format_metrics(runs));
    return 0;
  });
}

const Registration kMetrics({
    .name = "metrics",
    .summary = "Print or serve the runs' metrics for Prometheus",
    .example = "sudo mpager metrics --listen 127.0.0.1:9478",
    .run = metrics,
});

}  // namespace
}  // namespace mpager::cli

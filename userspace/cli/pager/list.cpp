#include <fmt/format.h>

#include "userspace/cli/command.hpp"
#include "userspace/control/view/run_list.hpp"

namespace mpager::cli {
namespace {

int list(Arguments& arguments) {
  bool json = false;
  arguments.flag("--json", json, "Print an array with an object for each run");
  return arguments.parse_then([&] {
    const std::vector<RunSummary> runs = summarize_runs("");
    fmt::print("{}", json ? list_as_json(runs) : list_as_table(runs));
    return 0;
  });
}

const Registration kList({
    .name = "list",
    .summary = "List the runs in progress, with RAM used, RAM saved and time lost",
    .example = "sudo mpager list",
    .run = list,
});

}  // namespace
}  // namespace mpager::cli

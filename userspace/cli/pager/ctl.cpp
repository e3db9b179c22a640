#include <fmt/format.h>

#include "common/base/error.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/control/view/status_view.hpp"

namespace mpager::cli {
namespace {

Offer offer_value(const Cursor& at) {
  return at.previous == "policy" ? kLivePolicy.complete(at) : Offer();
}

int control(Arguments& arguments) {
  std::string target;
  std::string request;
  std::string value;
  bool json = false;
  arguments.text(
      {"RUN", kRun, "The run's --name, or the pid of any of its processes", Arguments::kRequired},
      target);
  arguments.choice(
      {"REQUEST", "", "Show the status, swap the policy, change the budget, or stop paging",
       Arguments::kRequired},
      request, {"status", "policy", "memory", "slowdown", "detach"});
  arguments.text({"VALUE", {"SPEC|SIZE|N%", offer_value}, "The new policy, budget or slowdown"},
                 value);
  arguments.flag("--json", json, "Print the status as JSON");
  return arguments.parse_then([&] {
    const bool is_status = request == "status";
    const bool is_detach = request == "detach";
    if ((is_status || is_detach) != value.empty() || (json && !is_status)) {
      throw InputError(
          "the requests are 'status [--json]', 'policy SPEC', 'memory SIZE', 'slowdown N%|off' and "
          "'detach'");
    }
    if (target.empty()) {
      throw InputError("the run's name is empty");
    }
    const ControlClient run = ControlClient::find(target);
    if (is_status) {
      fmt::print("{}", json ? run.status_json() : describe_live_run(run.status_json()));
    } else if (is_detach) {
      run.detach();
    } else if (request == "policy") {
      run.set_policy(value);
    } else if (request == "slowdown") {
      run.set_slowdown(value);
    } else {
      run.set_memory(value);
    }
    return 0;
  });
}

const Registration kRegistration({
    .name = "ctl",
    .summary = "Inspect a running program, change its policy or budget, or detach from it",
    .example = "mpager ctl db policy ./mine.so:depth=4",
    .run = control,
});

}  // namespace
}  // namespace mpager::cli

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <memory>

#include "common/base/error.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/control/view/status_view.hpp"

namespace mpager::cli {
namespace {

struct Typed {
  std::string target;
  std::string request;
  std::string value;
  bool json = false;
};

int control(const Typed& typed) {
  const bool is_status = typed.request == "status";
  if (is_status != typed.value.empty() || (typed.json && !is_status)) {
    throw InputError("the requests are 'status [--json]', 'policy SPEC' and 'memory SIZE'");
  }
  if (typed.target.empty()) {
    throw InputError("the run's name is empty");
  }
  const ControlClient run = ControlClient::find(typed.target);
  if (is_status) {
    const std::string json = run.status_json();
    fmt::print("{}", typed.json
                         ? json
                         : fmt::format("{}\n", fmt::join(describe_live_run(json, ""), "\n")));
  } else if (typed.request == "policy") {
    run.set_policy(typed.value);
  } else {
    run.set_memory(typed.value);
  }
  return 0;
}

Action declare(Arguments& arguments) {
  const auto typed = std::make_shared<Typed>();
  arguments.text({"RUN", "NAME|PID", "The run's --name, or the pid of any of its processes",
                  Arguments::kRequired},
                 typed->target);
  arguments.choice({"REQUEST", "", "Show the status, swap the policy or change the budget",
                    Arguments::kRequired},
                   typed->request, {"status", "policy", "memory"});
  arguments.text({"VALUE", "SPEC|SIZE", "The new policy or budget"}, typed->value);
  arguments.flag("--json", typed->json, "Print the status as JSON");
  return [typed] { return control(*typed); };
}

const Registration kRegistration({
    .name = "ctl",
    .summary = "Inspect a running program, or change its policy or budget",
    .example = "mpager ctl db policy ./mine.so:depth=4",
    .declare = declare,
});

}  // namespace
}  // namespace mpager::cli

#include "userspace/cli/command.hpp"
#include "userspace/control/view/top_screen.hpp"

namespace mpager::cli {
namespace {

int top(Arguments& arguments) {
  std::string target;
  arguments.text({"RUN", kRun, "Which run; not needed if you have only one"}, target);
  return arguments.parse_then([&] {
    show_top(ControlClient::find(target));
    return 0;
  });
}

const Registration kTop(
    {.name = "top",
     .summary = "Watch a running program, and change its policy or budget by key",
     .example = "mpager top db",
     .run = top});

}  // namespace
}  // namespace mpager::cli

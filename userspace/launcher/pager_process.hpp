#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the pager process. It sends a message on `lifeline` when the program may begin, and
// ends when it gets one, or once it has detached. Then it leaves the last status on the front's
// socket, and all closing to the supervisor.
[[noreturn]] void run_pager_process(RunPlan& plan, const MessageSocket& lifeline);

}  // namespace mpager

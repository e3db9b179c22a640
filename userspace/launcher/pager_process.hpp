#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the pager process. It sends a message on `lifeline` when the program may begin, and
// ends when it gets one.
[[noreturn]] void run_pager_process(RunPlan& plan, const MessageSocket& lifeline);

}  // namespace mpager

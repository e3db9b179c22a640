#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the pager process. It sends a message on `start` when the program may begin.
[[noreturn]] void run_pager_process(RunPlan& plan, const MessageSocket& start);

}  // namespace mpager

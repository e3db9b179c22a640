#pragma once

#include "userspace/launcher/run_plan.hpp"
#include "userspace/launcher/signals/notify_relay.hpp"

namespace mpager {

// The life of the supervisor process, which lasts until every descendant of the program is gone.
[[noreturn]] void run_supervisor(RunPlan& plan, const NotifyRelay& notices);
// The same for `mpager attach`. It lasts until no process has pages out.
[[noreturn]] void run_supervisor_of_target(RunPlan& plan);

}  // namespace mpager

#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the supervisor process, which lasts until every descendant of the program is gone.
[[noreturn]] void run_supervisor(RunPlan& plan);

}  // namespace mpager

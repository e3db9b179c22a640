#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// Forks the program's process, which runs the command once a message arrives on `start`.
pid_t fork_program(const RunPlan& plan, const MessageSocket& start, MessageSocket& other_end);

}  // namespace mpager

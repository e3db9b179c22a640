#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the front process. Runs the command under a pager and returns its exit status. It
// throws if mpager itself fails, before the program starts or after stopping it.
int run_under_pager(const RunOptions& options);

// The same for a process that is running. It returns 0 once that has ended or is detached.
int attach_pager(RunOptions options, pid_t pid);

}  // namespace mpager

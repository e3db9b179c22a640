#pragma once

#include "userspace/launcher/run_plan.hpp"

namespace mpager {

// The life of the front process. Runs the command under a pager and returns its exit status. It
// throws if mpager itself fails, before the program starts or after stopping it.
int run_under_pager(const RunOptions& options);

}  // namespace mpager

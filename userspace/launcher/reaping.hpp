#pragma once

#include <sys/types.h>

#include <csignal>

#include "common/base/unique_fd.hpp"

namespace mpager {

// For a subreaper. Kills and reaps all its descendants but one, or gives up after a few seconds on
// those that it may not kill.
void kill_descendants(pid_t spared = 0);

// The signals must be blocked.
UniqueFd open_signal_fd(const sigset_t& signals);
// Returns who sent it, or -1 if it is not pending.
pid_t take_pending_signal(int signal);

}  // namespace mpager

#pragma once

#include <sys/types.h>

namespace mpager {

// For a subreaper. Kills and reaps all its descendants but one, or gives up after a few seconds on
// those that it may not kill.
void kill_descendants(pid_t spared = 0);

}  // namespace mpager

#pragma once

#include <sys/types.h>

#include <vector>

namespace mpager {

// Parents come before their children. The list is out of date as soon as it is made.
std::vector<pid_t> descendants_of(pid_t root, pid_t left_out = 0);
std::vector<pid_t> children_of(pid_t parent);

// For a subreaper. Kills and reaps all its descendants but one, or gives up after a few seconds on
// those that it may not kill.
void kill_descendants(pid_t spared = 0);

}  // namespace mpager

#pragma once

#include <sys/types.h>

#include <set>
#include <string>
#include <vector>

namespace mpager {

// Parents come before their children. The list is out of date as soon as it is made. Those that are
// left out take their own descendants with them.
std::vector<pid_t> descendants_of(pid_t root, const std::set<pid_t>& left_out = {});
std::vector<pid_t> children_of(pid_t parent);
std::vector<std::string> command_line_of(pid_t pid);

// For a subreaper. Kills and reaps all its descendants but one, or gives up after a few seconds on
// those that it may not kill.
void kill_descendants(pid_t spared = 0);

}  // namespace mpager

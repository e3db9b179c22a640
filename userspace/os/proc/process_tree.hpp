#pragma once

#include <sys/types.h>

#include <vector>

namespace mpager {

// Parents come before their children. The list is out of date as soon as it is made.
std::vector<pid_t> descendants_of(pid_t root);
std::vector<pid_t> children_of(pid_t parent);

}  // namespace mpager

// Changes that never reached their file. Each loss is printed, and unless the program asks for its
// cause, the process does not exit with status 0.
#pragma once

#include <exception>
#include <string>

#include "userspace/region/region.hpp"

namespace mpager::losses {

// On standard error, or without one in the system log.
void report(const std::string& sentence);
// The last try at writing a region back. If it fails, this notes the loss and returns the cause.
std::exception_ptr sync_for_last_time(Region& region);
// The program has asked for the cause of so many.
void acknowledge(int count);

}  // namespace mpager::losses

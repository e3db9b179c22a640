#pragma once

#include <sys/types.h>

#include <vector>

namespace mpager {

// Waits until every thread that has changed the process's memory map has queued its event, and
// returns those threads. The caller keeps anyone from reading the events meanwhile.
std::vector<pid_t> await_queued_events(pid_t process);

// Once their calls return, these threads rest for a moment, unless they may not be traced.
void pause_after_call(const std::vector<pid_t>& threads);

}  // namespace mpager

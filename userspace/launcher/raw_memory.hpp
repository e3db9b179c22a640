#pragma once

#include "userspace/pager/pager.hpp"

namespace mpager {

enum class Scan { kFoundSome, kFoundNone, kBusy };

// Puts under the pager what the process has mapped behind the C library's back: the memory of raw
// system calls, and the static arrays of libraries that it loaded late.
Scan adopt_raw_memory(Pager& pager, pid_t pid, Space& space);

}  // namespace mpager

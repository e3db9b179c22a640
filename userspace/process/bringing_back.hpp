// Puts evicted pages back for those who cannot fault them in. These take long, and need no lock.
#pragma once

#include "userspace/process/process.hpp"

namespace mpager {

// The page may be evicted again at once.
void bring_in(Process& process, uint64_t address, bool is_for_writing);
// Every page stays in RAM from now on, for as long as its process's `kept` says so.
void bring_back_all(Process& process);
// Gives pages that were never touched the zero page, which takes no RAM.
void fill_holes(Process& process, pid_t pid);
// Leaves the range as if it had never been managed.
void release(Process& process, uint64_t address, uint64_t bytes);

}  // namespace mpager

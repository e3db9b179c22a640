// Puts evicted pages back for those who cannot fault them in. These take long, and need no lock.
#pragma once

#include "userspace/pager/pager.hpp"

namespace mpager {

// The page may be evicted again at once.
void bring_in(Pager& pager, Space& space, uint64_t address, bool is_for_writing);
// Every page stays in RAM from now on, for as long as its process's `kept` says so.
void bring_back_all(Pager& pager, Space& space);
// Gives pages that were never touched the zero page, which takes no RAM.
void fill_holes(Pager& pager, Space& space, pid_t pid);
// Leaves the range as if it had never been managed.
void release(Pager& pager, Space& space, uint64_t address, uint64_t bytes);

}  // namespace mpager

// Takes over the memory that the shim has left to the kernel while RAM was ample.
#pragma once

#include "userspace/process/process.hpp"

namespace mpager {

// Sets how much more may be left so, as the other two also do. It needs the process's lock.
void allow_young_memory(Process& process);
// It needs the process's lock, and no change of the map may be under way but that of a caller who
// waits for this. False if it must be tried again.
bool adopt_young_memory(Process& process);
// For the survey, which holds no lock. Returns how many bytes are still young.
uint64_t try_adopting_young_memory(Process& process);

}  // namespace mpager

// The regions of this process, whichever their pager. It also looks after them across fork.
#pragma once

#include "userspace/region/region.hpp"

namespace mpager::directory {

void add(Region& region);
void remove(const Region& region);
// Faults are served meanwhile.
void for_each(void (*visit)(Region&));
// Null if no region has the address. A signal handler may call it.
Region* find(uint64_t address);

}  // namespace mpager::directory

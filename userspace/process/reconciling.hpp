// Brings the records of a process into line with the kernel's page table.
//
// Each call needs the process's lock. It returns false, having done a part, if an event must be
// read first.
#pragma once

#include "userspace/process/process.hpp"

namespace mpager {

// Forgets the pages that the process does not have.
bool reconcile(Process& process, KeyRange range);
// Counts the pages that it no longer shares, and write-protects those that it does, so that no copy
// is made unseen.
bool protect_sharing(Process& process);
// Only counts the pages that the process has stopped sharing.
void count_private_copies(Process& process);
// Takes charge of pages that are there without a record. The range must be registered.
bool adopt_pages(Process& process, KeyRange range);

}  // namespace mpager

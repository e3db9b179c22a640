// Puts evicted pages back for those who cannot fault them in. These take long, and need no lock.
#pragma once

#include "userspace/process/process.hpp"

namespace mpager {

// A page could not be had. The pager is none the worse for it.
class StaysOut : public Error {
 public:
  using Error::Error;
};

// The page may be evicted again at once.
void bring_in(Process& process, uint64_t address, bool is_for_writing);
// Every page stays in RAM from now on, for as long as its process's `kept` says so.
void bring_back_all(Process& process);
// Afterwards no process needs the pager for any page, nor will a child that is born later. The
// budget must be lifted. Pages of zeros stay out, since the kernel gives the same.
void bring_back_everything(const Processes& processes);
// The RAM that this would take in one process.
uint64_t bytes_to_bring_back(const Process& process);
// Gives pages that were never touched the zero page, which takes no RAM.
void fill_holes(Process& process, pid_t pid);
// Leaves the range as if it had never been managed.
void release(Process& process, uint64_t address, uint64_t bytes);

}  // namespace mpager

#pragma once

#include "userspace/os/proc/process_memory.hpp"
#include "userspace/process/process.hpp"

namespace mpager {

// A process's mappings, which the shim leaves as they are while this holds the space's lock.
class SteadyAreas {
 public:
  SteadyAreas(Process& process, pid_t pid);

  // False if a change was under way already.
  bool is_steady() const { return is_steady_; }
  const std::vector<MemoryArea>& areas() const { return areas_; }

 private:
  std::lock_guard<SpaceMutex> lock_;
  Freeze freeze_;
  bool is_steady_;
  std::vector<MemoryArea> areas_;
};

enum class Scan { kFoundSome, kFoundNone, kBusy };

// Puts under the pager what the process has mapped or kept behind the shim's back.
Scan adopt_raw_memory(Process& process, pid_t pid);

// The same for all that looks like a heap, touched or not. It takes the process's lock as it goes.
void adopt_all_memory(Process& process, pid_t pid);

// Puts a range under the pager with the pages that it has. False if it must be tried again.
bool adopt_range(Process& process, uint64_t start, uint64_t end);

// The start of a mapping. A larger one that is hardly used is a reservation, and looking through it
// would take long.
inline KeyRange searched_part(const Space& space, uint64_t start, uint64_t end,
                              uint64_t used_bytes = 0) {
  return space.keys(start, std::min(end, start + std::max(16 * kGiB, 8 * used_bytes)));
}

}  // namespace mpager

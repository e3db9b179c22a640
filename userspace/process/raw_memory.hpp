#pragma once

#include "userspace/os/proc/process_memory.hpp"
#include "userspace/pager/pager.hpp"

namespace mpager {

// A process's mappings, which the shim leaves as they are while this holds the space's lock.
class SteadyAreas {
 public:
  SteadyAreas(Space& space, pid_t pid);
  SteadyAreas(const SteadyAreas&) = delete;
  SteadyAreas& operator=(const SteadyAreas&) = delete;
  ~SteadyAreas();

  // False if a change was under way already.
  bool is_steady() const { return is_steady_; }
  const std::vector<MemoryArea>& areas() const { return areas_; }

 private:
  Space& space_;
  std::lock_guard<SpaceMutex> lock_;
  bool is_steady_;
  std::vector<MemoryArea> areas_;
};

enum class Scan { kFoundSome, kFoundNone, kBusy };

// Puts under the pager what the process has mapped or kept behind the C library's back: the memory
// of raw system calls, and the static arrays of libraries that it loaded late.
Scan adopt_raw_memory(Pager& pager, pid_t pid, Space& space);

// The start of a mapping. A larger one is a reservation, and looking through it would take long.
inline KeyRange searched_part(const Space& space, uint64_t start, uint64_t end) {
  return KeyRange::of(space.id, start, std::min(end, start + 16 * kGiB));
}

}  // namespace mpager

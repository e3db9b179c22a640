#pragma once

#include <atomic>
#include <cstdint>

namespace mpager {

// Counts the runs of adjacent mapped pages, for a space in which each costs the kernel a mapping.
struct MappedRuns {
  bool are_too_many() const { return count > most; }

  const std::atomic<uint64_t>& most;
  std::atomic<uint64_t> count = 0;  // the page table keeps it
};

}  // namespace mpager

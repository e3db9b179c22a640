#pragma once

#include <atomic>
#include <cstdint>

namespace mpager {

// The stretches of pages in the program, where each costs the kernel a mapping.
struct Islands {
  bool are_too_many() const { return count > most; }

  const std::atomic<uint64_t>& most;
  std::atomic<uint64_t> count = 0;  // changed under the table's lock
};

}  // namespace mpager

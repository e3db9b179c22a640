#pragma once

#include <atomic>
#include <cstdint>

namespace mpager::sim {

// Shared by the threads of a sweep, and whoever watches it.
struct SweepProgress {
  std::atomic<uint64_t> cells = 0;
  std::atomic<uint64_t> cells_done = 0;
  std::atomic<uint64_t> requests_read = 0;
  std::atomic<bool> is_cancelled = false;  // the work stops early, and its results mean nothing
};

}  // namespace mpager::sim

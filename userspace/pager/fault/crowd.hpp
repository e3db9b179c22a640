#pragma once

#include <sched.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cstdint>

#include "common/base/clock.hpp"

namespace mpager {

// Notices when more threads take hard faults than there are cores, as in a parallel build. One that
// waits for the disk then only leaves its core to another. Any thread may call it.
class Crowd {
 public:
  Crowd() {
    cpu_set_t cores;
    cores_ = ::sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;
  }

  bool is_there() const { return is_there_.load(std::memory_order_relaxed); }
  void note_hard_fault(uint32_t thread, uint64_t now_ns) {
    const auto tick = static_cast<uint32_t>(now_ns / kTickNs);
    std::atomic<uint32_t>& own = seen_at_[thread * 0x9E3779B1U >> (32 - kBits)];
    if (own.load(std::memory_order_relaxed) != tick) {
      own = tick;
      is_there_ =
          std::ranges::count_if(seen_at_, [tick](uint32_t at) { return tick - at < 2; }) > cores_;
    }
  }

 private:
  static constexpr int kBits = 8;
  static constexpr uint64_t kTickNs = 200 * kMillisecondNs;

  int cores_;
  std::atomic<bool> is_there_ = false;
  std::array<std::atomic<uint32_t>, 1 << kBits> seen_at_{};
};

}  // namespace mpager

#pragma once

#include <sched.h>

#include <atomic>
#include <cstdint>

namespace mpager {

// Spins while its holder is on another core, and only then sleeps. Being woken from another core
// costs more than any of the pager's critical sections.
class AdaptiveMutex {
 public:
  AdaptiveMutex() = default;
  AdaptiveMutex(const AdaptiveMutex&) = delete;
  AdaptiveMutex& operator=(const AdaptiveMutex&) = delete;

  bool try_lock() {
    uint32_t expected = kFree;
    if (!state_.compare_exchange_strong(expected, kHeld, std::memory_order_acquire)) {
      return false;
    }
    holder_core_.store(::sched_getcpu(), std::memory_order_relaxed);
    return true;
  }
  void lock() {
    if (!try_lock()) [[unlikely]] {
      wait_and_lock();
    }
  }
  void unlock() {
    if (state_.exchange(kFree, std::memory_order_release) == kHeldWithSleepers) [[unlikely]] {
      wake_sleeper();
    }
  }

  // For a holder with a long task: gives a thread that is spinning its turn.
  void let_others_in() {
    if (spinners_.load(std::memory_order_relaxed) > 0) {
      hand_over();
    }
  }

 private:
  enum : uint32_t { kFree, kHeld, kHeldWithSleepers };

  void wait_and_lock();
  void wake_sleeper();
  void hand_over();

  std::atomic<uint32_t> state_ = kFree;
  std::atomic<int> holder_core_ = -1;
  std::atomic<uint32_t> spinners_ = 0;
};

}  // namespace mpager

#include "common/threads/adaptive_mutex.hpp"

#include <emmintrin.h>
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLongestSpinNs = 100'000;
constexpr int kPausesBetweenClocks = 32;

}  // namespace

void AdaptiveMutex::wait_and_lock() {
  const uint64_t deadline = monotonic_ns() + kLongestSpinNs;
  bool is_locked = false;
  ++spinners_;
  do {
    for (int pauses = 0; pauses < kPausesBetweenClocks && !is_locked; ++pauses) {
      _mm_pause();
      is_locked = state_.load(std::memory_order_relaxed) == kFree && try_lock();
    }
  } while (!is_locked && holder_core_.load(std::memory_order_relaxed) != ::sched_getcpu() &&
           monotonic_ns() < deadline);
  --spinners_;
  if (is_locked) {
    return;
  }
  while (state_.exchange(kHeldWithSleepers, std::memory_order_acquire) != kFree) {
    ::syscall(SYS_futex, &state_, FUTEX_WAIT_PRIVATE, kHeldWithSleepers, nullptr);
  }
  holder_core_.store(::sched_getcpu(), std::memory_order_relaxed);
}

void AdaptiveMutex::wake_sleeper() { ::syscall(SYS_futex, &state_, FUTEX_WAKE_PRIVATE, 1); }

void AdaptiveMutex::hand_over() {
  unlock();
  for (int pauses = 0;
       pauses < kPausesBetweenClocks && state_.load(std::memory_order_relaxed) == kFree; ++pauses) {
    _mm_pause();
  }
  lock();
}

}  // namespace mpager

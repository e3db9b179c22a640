#pragma once

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <climits>
#include <cstdint>
#include <ctime>
#include <optional>

namespace mpager {

// Lets threads sleep until something changes. A sleeper takes a ticket, looks for the change, and
// only then waits, so no ring is lost. Ringing takes no lock, and a system call only to wake.
class Doorbell {
 public:
  uint32_t ticket() const { return word_.load() | kSleeper; }

  // Returns after a ring since the ticket, after the timeout, or for no reason.
  void wait(uint32_t ticket, std::optional<std::chrono::nanoseconds> timeout = std::nullopt) {
    if ((word_.fetch_or(kSleeper) | kSleeper) != ticket) {
      return;
    }
    constexpr int64_t kSecond = 1'000'000'000;
    const int64_t nanoseconds = timeout ? timeout->count() : 0;
    const timespec limit{nanoseconds / kSecond, nanoseconds % kSecond};
    ::syscall(SYS_futex, &word_, FUTEX_WAIT_PRIVATE, ticket, timeout ? &limit : nullptr);
  }

  void ring() {
    uint32_t before = word_.load(std::memory_order_relaxed);
    while (!word_.compare_exchange_weak(before, (before | kSleeper) + 1)) {
    }
    if ((before & kSleeper) != 0) {
      ::syscall(SYS_futex, &word_, FUTEX_WAKE_PRIVATE, INT_MAX);
    }
  }

 private:
  static constexpr uint32_t kSleeper = 1;

  std::atomic<uint32_t> word_ = 0;  // twice the rings, plus kSleeper
};

}  // namespace mpager

#pragma once

#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>

namespace mpager {

// Notices that the engine thread is stuck in a policy's code, and disowns it there.
class StallWatch {
 public:
  explicit StallWatch(std::chrono::milliseconds limit = {}) : limit_(limit) {}

  std::chrono::milliseconds limit() const { return limit_; }

  // For the engine thread. If that is disowned meanwhile, this never returns.
  template <typename Action>
  void guard(Action action) {
    uint64_t inside = beat_.load(std::memory_order_relaxed) + 1;
    // All that the thread did so far must be visible to a successor.
    beat_.store(inside, std::memory_order_release);
    action();
    if (!beat_.compare_exchange_strong(inside, inside + 1)) [[unlikely]] {
      while (true) {
        ::pause();
      }
    }
  }

  bool is_in_policy() const { return beat_.load(std::memory_order_relaxed) % 2 != 0; }

  // For one watcher at a time, who calls it now and then. True if it has just disowned the thread.
  bool disown_if_stalled() {
    const auto now = std::chrono::steady_clock::now();
    uint64_t beat = beat_.load(std::memory_order_relaxed);
    // A long gap between looks counts for little: the whole process may have been stopped.
    const auto gap = std::min<std::chrono::nanoseconds>(now - last_look_, limit_ / 8);
    stuck_for_ = beat == last_beat_ ? stuck_for_ + gap : std::chrono::nanoseconds(0);
    last_beat_ = beat;
    last_look_ = now;
    return beat % 2 != 0 && stuck_for_ >= limit_ && beat_.compare_exchange_strong(beat, beat + 1);
  }

 private:
  const std::chrono::milliseconds limit_;
  std::atomic<uint64_t> beat_ = 0;  // odd while a policy's code runs; only grows
  // The watcher's.
  uint64_t last_beat_ = 0;
  std::chrono::steady_clock::time_point last_look_;
  std::chrono::nanoseconds stuck_for_{0};
};

}  // namespace mpager

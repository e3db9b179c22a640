#pragma once

#include <cstddef>
#include <cstdint>

namespace mpager {

// Decides which handlers hear a space's faults. Waking those on other cores for nothing costs the
// faulting thread a third of a fault. So a handler that keeps winning one thread's faults gets them
// to itself, until another thread faults or it is time to see whether the thread has moved.
class HandlerChoice {
 public:
  // Returns whether the choice has changed.
  bool note_fault(size_t handler, uint32_t thread, uint64_t now_ns) {
    const bool is_same_thread = thread == thread_;
    thread_ = thread;
    if (is_exclusive_) {
      is_exclusive_ = is_same_thread && now_ns < exclusive_until_ns_;
      lead_ = 0;
      return !is_exclusive_;
    }
    lead_ = is_same_thread && handler == favourite_ ? lead_ + 1 : 0;
    favourite_ = handler;
    is_exclusive_ = lead_ == kConvincingLead;
    exclusive_until_ns_ = now_ns + kExclusiveNs;
    return is_exclusive_;
  }

  bool is_heard_by(size_t handler) const { return !is_exclusive_ || handler == favourite_; }

 private:
  static constexpr uint32_t kConvincingLead = 4;
  static constexpr uint64_t kExclusiveNs = 2'000'000;

  size_t favourite_ = 0;
  uint32_t thread_ = 0;
  uint32_t lead_ = 0;
  bool is_exclusive_ = false;
  uint64_t exclusive_until_ns_ = 0;
};

}  // namespace mpager

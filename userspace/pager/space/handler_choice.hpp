#pragma once

#include <cstddef>
#include <cstdint>

namespace mpager {

// Decides which handlers hear a space's faults. Waking those on other cores for nothing costs the
// faulting thread a third of a fault. So a handler gets one thread's faults to itself for as long
// as they follow its wakes too closely to have crossed between cores.
class HandlerChoice {
 public:
  // `since_wake_ns` is the time since that handler last woke a thread. Returns whether the choice
  // has changed.
  bool note_fault(size_t handler, uint32_t thread, uint64_t since_wake_ns) {
    const bool was_exclusive = is_exclusive();
    const bool is_near = thread == thread_ && handler == favourite_ && since_wake_ns < kNearNs;
    thread_ = thread;
    favourite_ = handler;
    // Where waking another core is quick, a thread that has moved shows only when all listen again.
    lead_ = is_near && lead_ < kLongestLead ? lead_ + 1 : 0;
    return is_exclusive() != was_exclusive;
  }

  bool is_heard_by(size_t handler) const { return !is_exclusive() || handler == favourite_; }
  bool is_settled_on(size_t handler) const { return lead_ >= kLoneLead && handler == favourite_; }

 private:
  static constexpr uint64_t kNearNs = 40'000;
  static constexpr uint32_t kConvincingLead = 2;
  // A short lead is common beside other threads, too.
  static constexpr uint32_t kLoneLead = 32;
  static constexpr uint32_t kLongestLead = 1024;

  bool is_exclusive() const { return lead_ >= kConvincingLead; }

  size_t favourite_ = 0;
  uint32_t thread_ = 0;
  uint32_t lead_ = 0;
};

}  // namespace mpager

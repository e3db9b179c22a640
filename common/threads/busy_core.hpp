#pragma once

#include <sched.h>

#include <algorithm>
#include <cstdint>
#include <utility>

#include "common/base/clock.hpp"

namespace mpager {

// Remembers that others have lately wanted one thread's core. A sleeper then gets it back sooner
// than a yielder. Otherwise yielding is quicker, since a core that sleeps is slow to wake.
class BusyCore {
 public:
  bool is_busy(uint64_t now_ns) const { return now_ns < until_ns_; }

  // The pause doubles for as long as the core is found busy again soon after it.
  void note(uint64_t now_ns) {
    const bool is_again = now_ns < until_ns_ + 2 * kShortestPauseNs;
    pause_ns_ = is_again ? std::min(2 * pause_ns_, kLongestPauseNs) : kShortestPauseNs;
    until_ns_ = now_ns + pause_ns_;
  }

  // False if it is time to sleep instead.
  template <typename IsReady>
  bool yield_until(const IsReady& is_ready, uint64_t longest_ns) {
    uint64_t now = monotonic_ns();
    for (const uint64_t end = now + longest_ns; now < end && !is_busy(now);) {
      if (is_ready()) {
        return true;
      }
      ::sched_yield();
      if (const uint64_t before = std::exchange(now, monotonic_ns());
          now - before > kMillisecondNs) {
        note(now);
      }
    }
    return false;
  }

 private:
  static constexpr uint64_t kShortestPauseNs = 10 * kMillisecondNs;
  static constexpr uint64_t kLongestPauseNs = 2000 * kMillisecondNs;

  uint64_t until_ns_ = 0;
  uint64_t pause_ns_ = kShortestPauseNs;
};

}  // namespace mpager

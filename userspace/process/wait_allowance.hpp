#pragma once

#include <algorithm>
#include <cstdint>

#include "common/base/clock.hpp"

namespace mpager {

// Every process's evictions wait while the pager waits for one agent. So an agent may waste a
// little time at once, and beyond that a quarter of the time.
class WaitAllowance {
 public:
  bool is_used_up(uint64_t now_ns) const { return repaid_at_ns_ > now_ns + kShare * kAtOnceNs; }

  // A busy machine delays honest agents too, so a short wait is free.
  void charge(uint64_t start_ns, uint64_t end_ns, bool has_got_pages) {
    const uint64_t free_ns = (has_got_pages ? 100 : 2) * kMillisecondNs;
    if (end_ns > start_ns + free_ns) {
      repaid_at_ns_ = std::max(repaid_at_ns_, start_ns) + kShare * (end_ns - start_ns - free_ns);
    }
  }

 private:
  static constexpr uint64_t kShare = 4;
  static constexpr uint64_t kAtOnceNs = 1500 * kMillisecondNs;

  uint64_t repaid_at_ns_ = 0;
};

}  // namespace mpager

#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <span>

#include "common/chain/gap/gap_tracker.hpp"
#include "mpager/policy.h"

namespace mpager::gap_chain {

// A victim's companions are its neighbours in memory that were last used at about the same time.
// Evicted together they are stored together, and come back in one read; sampling alone would
// scatter them. Writes those that are on offer to `companions`, and returns how many.
inline uint32_t find_companions(mpager_host& host, const chain::GapTracker& tracker,
                                mpager_page victim, std::span<mpager_page> companions) {
  constexpr size_t kMostCompanions = 63;
  constexpr int64_t kSameTime = 256;
  const size_t room = std::min(companions.size(), kMostCompanions);
  uint32_t count = 0;
  // Pages that were first touched in order have adjacent ids, rising or falling.
  for (const int direction : {1, -1}) {
    for (mpager_page inner = victim; count < room; inner += direction) {
      const mpager_page outer = inner + direction;
      if (outer >= host.page_limit || !tracker.record(outer).offered ||
          (host.page_flags[outer] & MPAGER_PAGE_HELD) != 0 ||
          std::abs(int64_t{tracker.age(outer)} - tracker.age(inner)) > kSameTime) {
        break;
      }
      const uint64_t step = host.page_number(&host, outer) - host.page_number(&host, inner);
      if (step != 1 && step != UINT64_MAX) {
        break;
      }
      companions[count++] = outer;
    }
  }
  return count;
}

}  // namespace mpager::gap_chain

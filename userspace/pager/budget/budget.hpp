#pragma once

#include <algorithm>
#include <cstdint>

#include "common/base/size.hpp"
#include "common/paging/window_rules.hpp"
#include "userspace/os/uffd/park_outcome.hpp"

namespace mpager {

// Below this a few threads, each needing several pages at once, could evict each other for ever.
inline constexpr uint64_t kLeastBudgetBytes = kMiB;

inline uint64_t excess(uint64_t amount, uint64_t bound) {
  return amount > bound ? amount - bound : 0;
}

// The RAM for managed pages, and the sizes that follow from it. All are counts of pages.
struct Budget {
  static constexpr uint32_t kLargestBatch = 2 * kMaxParkPages;

  explicit Budget(uint64_t bytes)
      : pages(bytes / kPageBytes),
        batch(std::max(share(kPartForBuffers, 4, kMaxParkPages), share(512, 4, kLargestBatch))),
        reserve(share(32, 8, 2048)),
        held(held_pages(pages)) {}

  // What is left for managed pages when the rest of the job takes `outside` of these.
  Budget less(uint64_t outside) const {
    const uint64_t least = std::max(pages / 2, std::min(pages, kLeastBudgetBytes / kPageBytes));
    return Budget((pages - std::min(outside, pages - least)) * kPageBytes);
  }

  // Pages leave a space through its buffer, and so many spaces have one.
  uint32_t pages_a_call(uint64_t buffers) const {
    return share(kPartForBuffers * std::max<uint64_t>(buffers, 1), 32, kMaxParkPages);
  }
  // What a smaller budget must have to spare, if only compressing can make room.
  uint64_t trial_margin() const { return std::max<uint64_t>(pages / 16, share(8, 0, 1024)); }
  uint64_t capacity() const { return pages - reserve; }
  // So little room is left that it is kept for faults, and they wait for reclaim.
  bool is_tight(uint64_t room) const { return room < reserve / 4; }
  // Free frames keep their RAM as far as the room covers it, and a little further, since returning
  // it and faulting it in again takes about 10 us a page.
  uint32_t spare_frames(uint64_t room) const {
    return std::min<uint64_t>(room, reserve + batch) + batch;
  }

  uint64_t pages;
  uint32_t batch;    // evicted or parked at a time
  uint32_t reserve;  // kept free, so that a fault need not wait for a write
  uint32_t held;     // the newest pages, which a policy may not evict

 private:
  static constexpr uint64_t kPartForBuffers = 64;

  uint32_t share(uint64_t divisor, uint64_t least, uint64_t most) const {
    return static_cast<uint32_t>(std::clamp(pages / divisor, least, most));
  }
};

}  // namespace mpager

#pragma once

#include <cstdint>

#include "mpager/policy.h"

namespace mpager {

using PageId = mpager_page;
inline constexpr PageId kNoPage = MPAGER_NO_PAGE;

// Changes whenever a page is touched or removed, so that an older verdict on it can be told apart.
using Generation = uint16_t;

// What the engine may read of the pager's page table. Every call is lock-free, and comes from the
// engine's threads while the table changes, so an answer may be ahead of the event queue.
class PageLedger {
 public:
  struct Entry {
    bool evictable = false;  // in RAM, and meant to be in the policy's resident set
    bool mapped = false;
    Generation generation = 0;
  };

  virtual ~PageLedger() = default;
  // Every id in use is below this.
  virtual PageId page_limit() const = 0;
  virtual Entry entry(PageId page) const = 0;
  virtual uint64_t page_number(PageId page) const = 0;
};

}  // namespace mpager

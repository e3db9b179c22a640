// For the page table's own files.
#pragma once

#include <cstdio>
#include <cstdlib>

#include "userspace/pager/table/page_table.hpp"

namespace mpager {

// Held for one operation. A debug build checks the invariants at its end: every time while the
// table is small, and later often enough to cost a few records each.
class PageTable::Lock {
 public:
  explicit Lock(PageTable& table) : table_(table) { table_.mutex_.lock(); }
  Lock(const Lock&) = delete;
  Lock& operator=(const Lock&) = delete;
  ~Lock() {
#ifdef MPAGER_DEBUG
    if (++table_.operations_unchecked_ > table_.pages_.page_limit() / 16) {
      table_.operations_unchecked_ = 0;
      if (const std::string broken = table_.broken_invariant(); !broken.empty()) {
        std::fprintf(stderr, "mpager: the page table is inconsistent: %s\n", broken.c_str());
        std::abort();
      }
    }
#endif
    table_.mutex_.unlock();
  }

 private:
  PageTable& table_;
};

// A write to a protected page costs about what protection saves on this many clean evictions.
inline constexpr int32_t kWriteFaultPrice = 4;
inline constexpr int32_t kMostProtectionCredit = 512;

}  // namespace mpager

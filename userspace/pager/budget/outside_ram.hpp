#pragma once

#include <cstdint>
#include <optional>

#include "common/base/size.hpp"

namespace mpager {

// The RAM of a job that is neither a managed page nor a frame: unmanaged memory, and mpager's own.
// It is measured now and then. In between, it grows with the pager's records.
class OutsideRam {
 public:
  // Both counts are the most that there have ever been.
  struct Records {
    uint64_t pages;
    uint64_t slots;
  };

  void note_measured(uint64_t pages, Records records) {
    unexplained_ = static_cast<int64_t>(pages) - pages_for(records);
  }
  // 0 for a pager that is never told, as the library's.
  uint64_t pages(Records records) const {
    return unexplained_ ? *unexplained_ + pages_for(records) : 0;
  }

 private:
  static int64_t pages_for(Records records) {
    constexpr uint64_t kBytesForEach = 40;
    return static_cast<int64_t>((records.pages + records.slots) * kBytesForEach / kPageBytes);
  }

  std::optional<int64_t> unexplained_;
};

}  // namespace mpager

#pragma once

#include <algorithm>
#include <vector>

#include "common/policy/live_policy.hpp"

namespace mpager {

// The pages that a new policy has yet to hear of. It catches up with the one in charge a slice at a
// time, while that one carries on.
class SwapBacklog {
 public:
  explicit SwapBacklog(std::vector<PageId> oldest_first = {}) : pages_(std::move(oldest_first)) {}

  void note_change(PageId page) {
    pages_.push_back(page);
    ++changes_;
  }

  // True once the two agree on every page.
  bool advance(const LivePolicy& active, LivePolicy& candidate) {
    constexpr size_t kSlice = 128;  // a fault on the same core waits for it
    // It outruns the changes, so the backlog ends.
    const size_t end = std::min(pages_.size(), done_ + kSlice + std::exchange(changes_, 0));
    for (; done_ < end; ++done_) {
      candidate.mirror(pages_[done_], active.host().flags(pages_[done_]));
    }
    candidate.deliver();
    return done_ == pages_.size();
  }

 private:
  std::vector<PageId> pages_;  // the resident set, and then every page that has changed since
  size_t done_ = 0;
  size_t changes_ = 0;  // since the last slice
};

}  // namespace mpager

#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <numeric>
#include <span>
#include <vector>

#include "common/policy/page_ledger.hpp"
#include "common/policy/zeroed_bytes.hpp"

namespace mpager {

// What the engine knows of each page whichever policy is in charge, in two bytes: the low half of
// its generation, roughly when it was last touched, and whether it was offered as a victim since.
class PageStamps {
 public:
  void set_capacity(uint64_t pages) { capacity_ = pages; }

  void touch(PageId page, Generation generation) {
    if (--touches_left_ == 0) [[unlikely]] {
      begin_epoch();
    }
    at(page) = {.generation = static_cast<uint8_t>(generation), .epoch = epoch_};
  }

  // False if the page was touched or removed after the last event that the engine has seen.
  bool is_current(PageId page, Generation generation) {
    return at(page).generation == static_cast<uint8_t>(generation);
  }

  // For a page whose events may have been lost.
  void catch_up(PageId page, Generation generation) {
    if (!is_current(page, generation)) {
      touch(page, generation);
    }
  }

  bool was_offered(PageId page) { return at(page).offered != 0; }
  void set_offered(PageId page, bool offered) { at(page).offered = offered ? 1 : 0; }
  void forget_offers() {
    for (Stamp& stamp : stamps()) {
      stamp.offered = 0;
    }
  }

  // The stamped pages that `is_wanted`, which is asked twice of each, oldest first.
  template <typename Filter>
  std::vector<PageId> oldest_first(Filter is_wanted) const {
    std::array<uint32_t, kEpochs + 1> starts{};
    for (PageId page = 0; page < limit_; ++page) {
      starts[stamps()[page].epoch + 1] += is_wanted(page) ? 1 : 0;
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    std::vector<PageId> pages(starts.back());
    for (PageId page = 0; page < limit_; ++page) {
      if (is_wanted(page)) {
        pages[starts[stamps()[page].epoch]++] = page;
      }
    }
    return pages;
  }

 private:
  static constexpr uint8_t kEpochs = 128;

  struct Stamp {
    uint8_t generation;
    uint8_t epoch : 7;
    uint8_t offered : 1;
  };

  std::span<Stamp> stamps() const { return {reinterpret_cast<Stamp*>(bytes_.data()), limit_}; }

  Stamp& at(PageId page) {
    if (page >= limit_) [[unlikely]] {
      limit_ = page + 1;
      bytes_.grow_to(size_t{limit_} * sizeof(Stamp));
    }
    return stamps()[page];
  }

  // When epochs run out, pairs of them merge, so the distant past is told apart less finely.
  void begin_epoch() {
    if (++epoch_ == kEpochs) {
      for (Stamp& stamp : stamps()) {
        stamp.epoch /= 2;
      }
      epoch_ /= 2;
    }
    // The second bound keeps the cost of merging at a few stamps for each touch.
    touches_left_ = std::max<uint64_t>({1, capacity_ / 16, limit_ / 256});
  }

  ZeroedBytes bytes_;
  PageId limit_ = 0;
  uint64_t capacity_ = 0;
  uint64_t touches_left_ = 1;
  uint8_t epoch_ = 0;
};

}  // namespace mpager

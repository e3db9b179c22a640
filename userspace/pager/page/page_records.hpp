#pragma once

#include "common/system/stable_array.hpp"
#include "userspace/pager/page/page.hpp"

namespace mpager {

// The record of every page, by its dense id.
class PageRecords final : public PageLedger {
 public:
  Page& operator[](PageId id) const { return pages_[id]; }
  uint64_t in_use() const { return in_use_; }

  // The state is left to the caller. The generation carries on from the id's last page.
  PageId create(PageKey key) {
    PageId id = free_;
    if (id != kNoPage) {
      free_ = pages_[id].next;
    } else {
      id = limit_.load(std::memory_order_relaxed);
      pages_.grow_to(id + 1);
      limit_.store(id + 1, std::memory_order_release);
    }
    ++in_use_;
    Page& page = pages_[id];
    page.key = key;
    page.slot = Slot::kNone;
    page.lap_level = 0;
    page.laps_left = 0;
    page.is_prefetched = false;
    page.is_announced = false;
    return id;
  }

  void destroy(PageId id) {
    pages_[id].state = PageState::kFree;
    pages_[id].next = std::exchange(free_, id);
    --in_use_;
  }

  PageId page_limit() const override { return limit_.load(std::memory_order_acquire); }
  uint64_t page_number(PageId id) const override { return pages_[id].key; }
  Entry entry(PageId id) const override {
    const PageState state = pages_[id].state;
    const bool is_mapped = state == PageState::kMapped || state == PageState::kShared;
    return {.evictable = is_mapped || state == PageState::kParked,
            .mapped = is_mapped,
            .generation = pages_[id].generation};
  }

 private:
  StableArray<Page> pages_;
  std::atomic<PageId> limit_ = 0;
  PageId free_ = kNoPage;
  uint64_t in_use_ = 0;
};

// A FIFO of pages, linked through their records.
class PageQueue {
 public:
  explicit PageQueue(const PageRecords& pages) : pages_(pages) {}

  uint64_t size() const { return size_; }
  PageId oldest() const { return oldest_; }

  void push(PageId id) {
    pages_[id].previous = newest_;
    pages_[id].next = kNoPage;
    (newest_ == kNoPage ? oldest_ : pages_[newest_].next) = id;
    newest_ = id;
    ++size_;
  }

  void erase(PageId id) {
    const Page& page = pages_[id];
    (page.previous == kNoPage ? oldest_ : pages_[page.previous].next) = page.next;
    (page.next == kNoPage ? newest_ : pages_[page.next].previous) = page.previous;
    --size_;
  }

  void send_to_back(PageId id) {
    erase(id);
    push(id);
  }

 private:
  const PageRecords& pages_;
  PageId oldest_ = kNoPage;
  PageId newest_ = kNoPage;
  uint64_t size_ = 0;
};

}  // namespace mpager

#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::plugin {

// A binary heap of pages from which any page can be erased. A member of its record holds each one's
// index. It is for the caller to know which heap, if any, a page is in.
template <typename Record, typename Key, typename Precedes = std::less<>,
          uint32_t Record::*Position = &Record::position>
class PageHeap {
 public:
  struct Entry {
    Key key;
    Page page;
  };

  explicit PageHeap(const mpager_host& host) : host_(host) {}

  bool empty() const { return entries_.empty(); }
  const Entry& top() const { return entries_.front(); }

  void push(Page page, Key key) {
    entries_.emplace_back();
    settle(entries_.size() - 1, {key, page});
  }

  void change(Page page, Key key) { settle(position_of(page), {key, page}); }

  void erase(Page page) {
    const Entry last = entries_.back();
    entries_.pop_back();
    if (last.page != page) {
      settle(position_of(page), last);
    }
  }

  // The entry whose key precedes all others. The heap must not be empty.
  Entry pop() {
    const Entry first = entries_.front();
    erase(first.page);
    return first;
  }

 private:
  uint32_t& position_of(Page page) const {
    return static_cast<Record*>(host_.page_data)[page].*Position;
  }

  void place(size_t position, const Entry& entry) {
    entries_[position] = entry;
    position_of(entry.page) = position;
  }

  // Moves the hole up or down to where the entry belongs.
  void settle(size_t hole, const Entry& entry) {
    constexpr Precedes kPrecedes;
    for (; hole > 0 && kPrecedes(entry.key, entries_[(hole - 1) / 2].key); hole = (hole - 1) / 2) {
      place(hole, entries_[(hole - 1) / 2]);
    }
    for (size_t child = 2 * hole + 1; child < entries_.size(); child = 2 * hole + 1) {
      if (child + 1 < entries_.size() && kPrecedes(entries_[child + 1].key, entries_[child].key)) {
        ++child;
      }
      if (!kPrecedes(entries_[child].key, entry.key)) {
        break;
      }
      place(hole, entries_[child]);
      hole = child;
    }
    place(hole, entry);
  }

  const mpager_host& host_;
  std::vector<Entry> entries_;
};

}  // namespace mpager::plugin

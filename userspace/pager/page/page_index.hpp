#pragma once

#include <array>

#include "common/system/stable_array.hpp"
#include "userspace/pager/page/page.hpp"

namespace mpager {

// Finds a page's id by its key: a radix tree for each space, at about four bytes a page. Untouched
// address space costs nothing.
class PageIndex {
 public:
  enum class Verdict { kKeep, kErase };

  // kNoPage if there is none, whatever the key.
  PageId find(PageKey key) const;
  void insert(PageKey key, PageId id);

  // Calls `visit(id)` in rising order of keys. It may insert into other spaces.
  template <typename Visit>
  void sweep(KeyRange range, Visit visit) {
    if (space_of(range.first) < spaces_ && range.first < range.end) {
      sweep_below(roots_[space_of(range.first)], kTopShift, 0, number_of(range.first),
                  number_of(range.end), visit);
    }
  }

  template <typename Visit>
  void for_each(KeyRange range, Visit visit) {
    sweep(range, [&](PageId id) {
      visit(id);
      return Verdict::kKeep;
    });
  }

  uint32_t nodes_in_use() const { return nodes_in_use_; }

 private:
  static constexpr unsigned kFanBits = 6;
  static constexpr uint64_t kFan = 1 << kFanBits;
  static constexpr unsigned kTopShift = kPageNumberBits - kFanBits;
  // An entry is the number of a node or, in a leaf, a page's id plus one. 0 means none.
  using Node = std::array<uint32_t, kFan>;

  template <typename Visit>
  void sweep_below(uint32_t& link, unsigned shift, uint64_t base, uint64_t first, uint64_t end,
                   Visit& visit) {
    if (link == 0) {
      return;
    }
    Node& node = nodes_[link];
    for (uint64_t branch = first > base ? (first - base) >> shift : 0;
         branch < kFan && base + (branch << shift) < end; ++branch) {
      if (shift > 0) {
        sweep_below(node[branch], shift - kFanBits, base + (branch << shift), first, end, visit);
      } else if (node[branch] != 0 && visit(node[branch] - 1) == Verdict::kErase) {
        node[branch] = 0;
      }
    }
    free_if_empty(link);
  }

  uint32_t new_node();
  void free_if_empty(uint32_t& link);

  StableArray<uint32_t> roots_;
  StableArray<Node> nodes_;
  SpaceId spaces_ = 0;
  uint32_t node_limit_ = 1;
  uint32_t free_node_ = 0;
  uint32_t nodes_in_use_ = 0;
};

}  // namespace mpager

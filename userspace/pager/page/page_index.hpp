#pragma once

#include <array>

#include "common/system/stable_array.hpp"
#include "userspace/pager/page/page_records.hpp"

namespace mpager {

// Finds a page's id by its key: a radix tree for each space, at about four bytes a page. A page
// with no neighbour hangs as high in the tree as it can, so scattered ones cost little more.
class PageIndex {
 public:
  enum class Verdict { kKeep, kErase };

  explicit PageIndex(const PageRecords& pages) : pages_(pages) {}

  // kNoPage if there is none, whatever the key.
  PageId find(PageKey key) const;
  // Under the key in its record, which no other page here may have.
  void insert(PageId id);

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
  static constexpr unsigned kFanBits = 4;
  static constexpr uint64_t kFan = 1 << kFanBits;
  static constexpr unsigned kTopShift = kPageNumberBits - kFanBits;
  // An entry is the number of a node, or a page's id with this bit set. 0 means none.
  static constexpr uint32_t kPageBit = 1U << 31;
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
      uint32_t& entry = node[branch];
      if (entry < kPageBit) {
        sweep_below(entry, shift - kFanBits, base + (branch << shift), first, end, visit);
      } else if (const PageId id = entry - kPageBit;
                 (shift == 0 || number_of(pages_[id].key) - first < end - first) &&
                 visit(id) == Verdict::kErase) {
        entry = 0;
      }
    }
    free_if_empty(link);
  }

  uint32_t new_node();
  void free_if_empty(uint32_t& link);

  const PageRecords& pages_;
  StableArray<uint32_t> roots_;
  StableArray<Node> nodes_;
  // The node through which the last look-up passed, high enough for most others to share it.
  static constexpr int kShortcutShift = 3 * kFanBits;
  mutable uint64_t shortcut_prefix_ = UINT64_MAX;
  mutable uint32_t shortcut_ = 0;
  SpaceId spaces_ = 0;
  uint32_t node_limit_ = 1;
  uint32_t free_node_ = 0;
  uint32_t nodes_in_use_ = 0;
};

}  // namespace mpager

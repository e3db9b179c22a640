#include "userspace/pager/page/page_index.hpp"

namespace mpager {

PageId PageIndex::find(PageKey key) const {
  if (space_of(key) >= spaces_ || number_of(key) >= kPagesInSpace) {
    return kNoPage;
  }
  const uint64_t prefix = key >> (kShortcutShift + kFanBits);
  uint32_t entry = prefix == shortcut_prefix_ ? shortcut_ : roots_[space_of(key)];
  int shift = prefix == shortcut_prefix_ ? kShortcutShift : kTopShift;
  for (; entry != 0 && entry < kPageBit; shift -= kFanBits) {
    if (shift == kShortcutShift) {
      shortcut_prefix_ = prefix;
      shortcut_ = entry;
    }
    entry = nodes_[entry][key >> shift & (kFan - 1)];
  }
  return entry != 0 && (shift < 0 || pages_[entry - kPageBit].key == key) ? entry - kPageBit
                                                                          : kNoPage;
}

void PageIndex::insert(PageId id) {
  const PageKey key = pages_[id].key;
  spaces_ = std::max(spaces_, space_of(key) + 1);
  roots_.grow_to(spaces_);
  uint32_t* entry = &roots_[space_of(key)];
  for (int shift = kTopShift; shift >= 0 && (*entry != 0 || shift == kTopShift);
       shift -= kFanBits) {
    if (*entry == 0) {
      *entry = new_node();
    } else if (const uint32_t other = *entry; other >= kPageBit) {
      *entry = new_node();
      nodes_[*entry][pages_[other - kPageBit].key >> shift & (kFan - 1)] = other;
    }
    entry = &nodes_[*entry][key >> shift & (kFan - 1)];
  }
  *entry = id + kPageBit;
}

uint32_t PageIndex::new_node() {
  ++nodes_in_use_;
  if (free_node_ != 0) {
    const uint32_t node = free_node_;
    free_node_ = std::exchange(nodes_[node][0], 0);
    return node;
  }
  nodes_.grow_to(node_limit_ + 1);
  return node_limit_++;
}

void PageIndex::free_if_empty(uint32_t& link) {
  Node& node = nodes_[link];
  if (node == Node{}) {
    node[0] = std::exchange(free_node_, std::exchange(link, 0));
    --nodes_in_use_;
    shortcut_prefix_ = UINT64_MAX;
  }
}

}  // namespace mpager

#include "userspace/pager/page/page_index.hpp"

namespace mpager {

PageId PageIndex::find(PageKey key) const {
  if (space_of(key) >= spaces_ || number_of(key) >= kPagesInSpace) {
    return kNoPage;
  }
  uint32_t entry = roots_[space_of(key)];
  for (int shift = kTopShift; shift >= 0 && entry != 0; shift -= kFanBits) {
    entry = nodes_[entry][key >> shift & (kFan - 1)];
  }
  static_assert(kNoPage + 1 == 0);
  return entry - 1;
}

void PageIndex::insert(PageKey key, PageId id) {
  spaces_ = std::max(spaces_, space_of(key) + 1);
  roots_.grow_to(spaces_);
  uint32_t* entry = &roots_[space_of(key)];
  for (int shift = kTopShift; shift >= 0; shift -= kFanBits) {
    if (*entry == 0) {
      *entry = new_node();
    }
    entry = &nodes_[*entry][key >> shift & (kFan - 1)];
  }
  *entry = id + 1;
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
  }
}

}  // namespace mpager

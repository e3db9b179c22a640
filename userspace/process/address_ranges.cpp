#include "userspace/process/address_ranges.hpp"

#include <vector>

namespace mpager {

bool AddressRanges::contains(uint64_t address) const {
  const auto after = edges_.upper_bound(address);
  return after != edges_.begin() && std::prev(after)->second;
}

bool AddressRanges::is_all(uint64_t start, uint64_t end, bool is_member) const {
  const auto next = edges_.upper_bound(start);
  return contains(start) == is_member && (next == edges_.end() || next->first >= end);
}

void AddressRanges::set(uint64_t start, uint64_t end, bool is_member) {
  if (start >= end) {
    return;
  }
  const bool before = start > 0 && contains(start - 1);
  const bool after = contains(end);
  edges_.erase(edges_.lower_bound(start), edges_.upper_bound(end));
  if (before != is_member) {
    edges_[start] = is_member;
  }
  if (after != is_member) {
    edges_[end] = after;
  }
}

void AddressRanges::copy(uint64_t start, uint64_t end, uint64_t target) {
  const std::vector<std::pair<uint64_t, bool>> inside(edges_.upper_bound(start),
                                                      edges_.lower_bound(std::max(end, start + 1)));
  const uint64_t target_end = target + (end - start);
  set(target, target_end, contains(start));
  for (const auto& [edge, is_member] : inside) {
    set(target + (edge - start), target_end, is_member);
  }
}

}  // namespace mpager

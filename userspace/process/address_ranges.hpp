#pragma once

#include <cstdint>
#include <map>

namespace mpager {

// A set of addresses. A range runs from `start` up to, but not including, `end`.
class AddressRanges {
 public:
  bool contains(uint64_t address) const;
  // Whether every address of the range is a member, or whether none is.
  bool is_all(uint64_t start, uint64_t end, bool is_member) const;
  bool is_empty() const { return edges_.empty(); }
  void set(uint64_t start, uint64_t end, bool is_member);
  // Follows memory that moves to `target`. The old range keeps its members.
  void copy(uint64_t start, uint64_t end, uint64_t target);

  template <typename Visit>
  void for_each(Visit visit) const {
    for (auto edge = edges_.begin(); edge != edges_.end(); std::advance(edge, 2)) {
      visit(edge->first, std::next(edge)->first);
    }
  }

 private:
  // Membership from each address on. It alternates, and starts false.
  std::map<uint64_t, bool> edges_;
};

}  // namespace mpager

#pragma once

#include <cstdint>
#include <map>

namespace mpager {

// A set of addresses. A range runs from `start` up to, but not including, `end`.
class AddressRanges {
 public:
  bool contains(uint64_t address) const;
  uint64_t count() const { return edges_.size() / 2; }
  void set(uint64_t start, uint64_t end, bool is_member);
  // Follows memory that moves to `target`. The old range keeps its members.
  void copy(uint64_t start, uint64_t end, uint64_t target);

 private:
  // Membership from each address on. It alternates, and starts false.
  std::map<uint64_t, bool> edges_;
};

}  // namespace mpager

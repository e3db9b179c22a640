#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "userspace/pager/table/park_request.hpp"

namespace mpager {

// Pages on which some thread is making a system call, outside the table's lock. No other thread may
// start one on them, which lets the faults of one space be served side by side. Used under the
// table's lock.
class Claims {
 public:
  // At least the number of threads that can serve faults.
  static constexpr size_t kMostClaims = 128;

  Claims() { ranges_.reserve(kMostClaims); }

  void add(KeyRange range) { ranges_.push_back(range); }
  void remove(KeyRange range) {
    *std::ranges::find(ranges_, range.first, &KeyRange::first) = ranges_.back();
    ranges_.pop_back();
  }
  // One park goes on at a time. Its requests are in rising order.
  void set_leaving(std::span<const ParkRequest> requests) { leaving_ = requests; }

  bool is_empty() const { return ranges_.empty(); }
  bool contains(PageKey key) const {
    return std::ranges::any_of(ranges_, [key](KeyRange range) { return range.contains(key); });
  }
  bool is_leaving(PageKey key) const {
    return std::ranges::binary_search(leaving_, key, {}, &ParkRequest::key);
  }

 private:
  std::vector<KeyRange> ranges_;
  std::span<const ParkRequest> leaving_;
};

}  // namespace mpager

#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/size.hpp"

namespace mpager::sim {

// A number of pages ("500"), a size ("64M") or a share of a trace's distinct pages ("10%").
class Capacity {
 public:
  // Throws InputError.
  explicit Capacity(std::string_view text);

  bool is_share() const { return billionths_ != 0; }
  // At least 1. A share is rounded half up. Throws InputError for a size below one page.
  uint64_t pages(uint64_t distinct_pages, uint64_t page_bytes = kPageBytes) const;

 private:
  uint64_t pages_ = 0;
  uint64_t bytes_ = 0;
  uint64_t billionths_ = 0;  // whole, so that 0.5 of a page is exactly that
};

// Each item is a capacity, or a range of pages such as "1..64".
std::vector<Capacity> parse_capacities(const std::vector<std::string>& items);

}  // namespace mpager::sim

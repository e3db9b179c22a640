#pragma once

#include <cstdint>
#include <string_view>

namespace mpager::sim {

// A number of pages ("500"), a size ("64M") or a share of a trace's distinct pages ("10%").
class Capacity {
 public:
  // Throws InputError.
  explicit Capacity(std::string_view text);

  // At least 1. A share is rounded half up.
  uint64_t pages(uint64_t distinct_pages) const;

 private:
  uint64_t pages_ = 0;
  uint64_t billionths_ = 0;  // whole, so that 0.5 of a page is exactly that
};

}  // namespace mpager::sim

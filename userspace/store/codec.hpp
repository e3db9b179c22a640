#pragma once

#include <array>
#include <cstddef>

#include "common/base/size.hpp"

namespace mpager {

// A page as the compressed store keeps it: in LZ4, or as it is if `bytes` is a whole page.
struct CompressedPage {
  // Returns false, and leaves this empty, if the page does not fit in `most_bytes`.
  bool compress(const std::byte* page, size_t most_bytes);
  // Returns false if the contents are damaged.
  bool decompress(std::byte* page) const;

  size_t bytes = 0;
  std::array<std::byte, kPageBytes> buffer;
};

}  // namespace mpager

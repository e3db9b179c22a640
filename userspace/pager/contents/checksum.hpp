#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace mpager {

// 96 bits of a randomly keyed XXH3-128. It tells that a page has not changed since it was read,
// which spares the program a write-protection fault, and detects damage in the store.
using Checksum = std::array<uint32_t, 3>;

class Checksummer {
 public:
  Checksummer();
  Checksum operator()(const std::byte* page) const;

 private:
  alignas(64) std::array<std::byte, 192> key_;
};

bool is_zero_page(const std::byte* page);

}  // namespace mpager

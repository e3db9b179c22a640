#include "userspace/pager/contents/checksum.hpp"

#include <xxhash.h>
// Where the library has it, this routes the hash to the widest vectors of the processor.
#if __has_include(<xxh_x86dispatch.h>) && defined(__x86_64__)
#include <xxh_x86dispatch.h>
#endif

#include <cstring>

#include "common/base/random_bytes.hpp"
#include "common/base/size.hpp"

namespace mpager {

Checksummer::Checksummer() : key_(unguessable<decltype(key_)>()) {}

Checksum Checksummer::operator()(const std::byte* page) const {
  const XXH128_hash_t hash = XXH3_128bits_withSecret(page, kPageBytes, key_.data(), key_.size());
  return {static_cast<uint32_t>(hash.low64), static_cast<uint32_t>(hash.low64 >> 32),
          static_cast<uint32_t>(hash.high64)};
}

bool is_zero_page(const std::byte* page) {
  static constexpr std::array<std::byte, kPageBytes> kZeros{};
  return std::memcmp(page, kZeros.data(), kPageBytes) == 0;
}

}  // namespace mpager

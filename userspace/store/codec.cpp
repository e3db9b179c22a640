#include "userspace/store/codec.hpp"

#include <lz4.h>

#include <algorithm>
#include <cstring>

namespace mpager {

bool CompressedPage::compress(const std::byte* page, size_t most_bytes) {
  bytes = ::LZ4_compress_default(reinterpret_cast<const char*>(page),
                                 reinterpret_cast<char*>(buffer.data()), kPageBytes,
                                 static_cast<int>(std::min<size_t>(most_bytes, kPageBytes - 1)));
  if (bytes == 0 && most_bytes >= kPageBytes) {
    std::memcpy(buffer.data(), page, bytes = kPageBytes);
  }
  return bytes > 0;
}

bool CompressedPage::decompress(std::byte* page) const {
  if (bytes == kPageBytes) {
    std::memcpy(page, buffer.data(), kPageBytes);
    return true;
  }
  return ::LZ4_decompress_safe(reinterpret_cast<const char*>(buffer.data()),
                               reinterpret_cast<char*>(page), static_cast<int>(bytes),
                               kPageBytes) == kPageBytes;
}

}  // namespace mpager

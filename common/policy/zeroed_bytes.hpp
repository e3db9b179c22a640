#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <new>

#include "common/base/size.hpp"

namespace mpager {

// Contiguous bytes that start as zeros. They grow without a copy, so never take twice their size,
// and may move as they do.
class ZeroedBytes {
 public:
  ZeroedBytes() = default;
  ZeroedBytes(const ZeroedBytes&) = delete;
  ZeroedBytes& operator=(const ZeroedBytes&) = delete;
  ~ZeroedBytes() {
    if (data_ != nullptr) {
      ::munmap(data_, size_);
    }
  }

  uint8_t* data() const { return data_; }

  void grow_to(size_t bytes) {
    if (bytes > size_) [[unlikely]] {
      remap((std::max(bytes, 2 * size_) + kPageBytes - 1) / kPageBytes * kPageBytes);
    }
  }

 private:
  void remap(size_t bytes) {
    void* const start = data_ == nullptr ? ::mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                                                  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)
                                         : ::mremap(data_, size_, bytes, MREMAP_MAYMOVE);
    if (start == MAP_FAILED) {
      throw std::bad_alloc();
    }
    data_ = static_cast<uint8_t*>(start);
    size_ = bytes;
  }

  uint8_t* data_ = nullptr;
  size_t size_ = 0;
};

}  // namespace mpager

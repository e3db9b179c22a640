#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <utility>

#include "common/base/error.hpp"

namespace mpager {

// Owns one mmap.
class Mapping {
 public:
  Mapping() = default;
  Mapping(size_t bytes, int protection, int flags, int fd) : bytes_(bytes) {
    void* start = ::mmap(nullptr, bytes, protection, flags, fd, 0);
    if (start == MAP_FAILED) {
      throw_errno("cannot map " + std::to_string(bytes) + " bytes");
    }
    data_ = static_cast<std::byte*>(start);
  }
  Mapping(Mapping&& other) noexcept { swap(other); }
  Mapping& operator=(Mapping&& other) noexcept {
    swap(other);
    return *this;
  }
  ~Mapping() {
    if (data_ != nullptr) {
      ::munmap(data_, bytes_);
    }
  }

  // Zeros that take RAM only where they are touched, and in small pages.
  static Mapping anonymous(size_t bytes) {
    Mapping mapping(bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
    ::madvise(mapping.data_, bytes, MADV_NOHUGEPAGE);
    return mapping;
  }

  std::byte* data() const { return data_; }
  size_t size() const { return bytes_; }
  std::byte* release() { return std::exchange(data_, nullptr); }

 private:
  void swap(Mapping& other) noexcept {
    std::swap(data_, other.data_);
    std::swap(bytes_, other.bytes_);
  }

  std::byte* data_ = nullptr;
  size_t bytes_ = 0;
};

}  // namespace mpager

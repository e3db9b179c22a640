#pragma once

#include <sys/mman.h>

#include <cstddef>
#include <cstdint>

#include "common/base/size.hpp"

namespace mpager {

// Backs memory that is about to be filled in one call, which costs far less than a fault for each
// page. Only a hint: kernels before 5.14 refuse it.
template <typename T>
void prefault(T* first, size_t count) {
  constexpr int kPopulateWrite = 23;
  const uintptr_t into_page = reinterpret_cast<uintptr_t>(first) % kPageBytes;
  if (count != 0) {
    ::madvise(reinterpret_cast<char*>(first) - into_page, into_page + count * sizeof(T),
              kPopulateWrite);
  }
}

}  // namespace mpager

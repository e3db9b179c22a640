#include "userspace/store/page_pool.hpp"

#include <sys/mman.h>

#include <algorithm>

namespace mpager {

uint32_t PagePool::take() {
  if (warm_ != kNone) {
    --spares_;
    return std::exchange(warm_, next_[warm_]);
  }
  if (cold_ != kNone) {
    return std::exchange(cold_, next_[cold_]);
  }
  contents_.grow_to(limit_ + 1);
  next_.grow_to(limit_ + 1);
  return limit_++;
}

void PagePool::return_to_kernel(std::span<uint32_t> numbers) const {
  std::ranges::sort(numbers);
  for (size_t first = 0, end = 1; first < numbers.size(); first = end++) {
    while (end < numbers.size() && data(numbers[end]) == data(numbers[end - 1]) + kPageBytes) {
      ++end;
    }
    ::madvise(data(numbers[first]), (end - first) * kPageBytes, MADV_DONTNEED);
  }
}

}  // namespace mpager

#include "common/trace/decoder.hpp"

#include <fmt/format.h>

#include "common/base/size.hpp"

namespace mpager::trace {

void Paging::add_pages(uint64_t position, std::optional<uint64_t> length,
                       std::vector<uint64_t>& pages) const {
  constexpr uint64_t kMostPagesOfARequest = 1 << 20;
  if (page_bytes == 0) {
    pages.push_back(position);
    return;
  }
  if (length == 0) {
    return;
  }
  uint64_t first_byte = 0;
  uint64_t bytes = 1;
  uint64_t last_byte = 0;
  if (__builtin_mul_overflow(position, position_bytes, &first_byte) ||
      (length && __builtin_mul_overflow(*length, length_bytes, &bytes)) ||
      __builtin_add_overflow(first_byte, bytes - 1, &last_byte)) {
    throw InputError("the request reaches beyond 2^64 bytes");
  }
  const uint64_t first = first_byte / page_bytes;
  const uint64_t further = last_byte / page_bytes - first;
  if (further >= kMostPagesOfARequest) {
    throw InputError("the request spans more than 2^20 pages, which is mpager's limit");
  }
  for (uint64_t step = 0; step <= further; ++step) {
    pages.push_back(first + step);
  }
}

std::string Paging::describe() const {
  if (page_bytes == 0) {
    return "";
  }
  return fmt::format(", counting {}, in pages of {}",
                     position_bytes == 1 ? "bytes" : "blocks of " + format_size(position_bytes),
                     format_size(page_bytes));
}

}  // namespace mpager::trace

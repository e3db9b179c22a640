#include "common/trace/decoder.hpp"

#include <fmt/format.h>

#include "common/base/size.hpp"

namespace mpager::trace {

void Paging::add_pages(uint64_t position, std::optional<uint64_t> length,
                       std::vector<uint64_t>& pages) const {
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
  if (further >= kMostRequestsOfARow) {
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
  return fmt::format(", counting {}, in pages of {}", describe_unit(position_bytes),
                     format_size(page_bytes));
}

std::string describe_unit(uint64_t bytes) {
  return bytes == 1 ? "bytes" : "blocks of " + format_size(bytes);
}

void refuse_option(bool is_given, std::string_view flag, std::string_view format) {
  if (is_given) {
    throw InputError(fmt::format("{} does not apply to the format {}", flag, format));
  }
}

void refuse_column_options(const ReadOptions& options, std::string_view format) {
  refuse_option(!options.id_column.empty(), "--id-column", format);
  refuse_option(!options.cost_column.empty(), "--cost-column", format);
  refuse_option(!options.process_column.empty(), "--process-column", format);
  refuse_option(!options.length_column.empty(), "--length-column", format);
  refuse_option(!options.repeat_column.empty(), "--repeat-column", format);
  refuse_option(!options.volume_columns.empty(), "--volume-column", format);
  refuse_option(!options.ignored_columns.empty(), "--ignore-column", format);
  refuse_option(options.length_in_blocks, "--length-in-blocks", format);
  refuse_option(options.length_bytes != 0, "--length-unit", format);
}

}  // namespace mpager::trace

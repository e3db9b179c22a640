#pragma once

#include "common/input/byte_reader.hpp"

namespace mpager::trace {

inline bool has_utf16_mark(std::string_view start) {
  return start.starts_with("\xff\xfe") || start.starts_with("\xfe\xff");
}

// Turns UTF-16 that starts with a byte order mark into UTF-8. Other input is returned as it is.
ByteReader as_utf8(ByteReader input);

inline constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

}  // namespace mpager::trace

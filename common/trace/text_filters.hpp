#pragma once

#include "common/trace/byte_reader.hpp"

namespace mpager::trace {

// Turns UTF-16 that starts with a byte order mark into UTF-8. Other input is returned as it is.
ByteReader as_utf8(ByteReader input);

inline constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

// Gives each item of a list, such as "1 2 3" or "[1, 2, 3]", a line of its own.
ByteReader one_item_a_line(ByteReader input);

}  // namespace mpager::trace

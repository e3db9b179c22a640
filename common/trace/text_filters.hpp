#pragma once

#include "common/trace/byte_reader.hpp"

namespace mpager::trace {

// Turns UTF-16 that starts with a byte order mark into UTF-8. Other input is returned as it is.
ByteReader as_utf8(ByteReader input);

inline constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";

// All of a file that open_input can read, in UTF-8 without a byte order mark. Throws InputError.
std::string read_whole_text(const std::string& path, size_t most_bytes);

// Gives each item of a list, such as "1 2 3" or "[1, 2, 3]", a line of its own.
ByteReader one_item_a_line(ByteReader input);

}  // namespace mpager::trace

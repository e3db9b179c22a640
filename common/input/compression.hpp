#pragma once

#include <string>
#include <string_view>

#include "common/input/byte_reader.hpp"

namespace mpager::trace {

// Expands gzip, xz or zstd, of one stream or several in a row. Other input is returned as it is.
ByteReader decompressed(ByteReader input, uint64_t max_bytes);

// One whole gzip, xz or zstd stream if the file's name ends in .gz, .xz or .zst, and otherwise the
// bytes as they are. Such streams can be joined.
std::string compressed_for(std::string_view path, std::string_view bytes);

}  // namespace mpager::trace

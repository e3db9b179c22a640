#pragma once

#include <string>
#include <string_view>

namespace mpager::trace {

// One whole gzip, xz or zstd stream if the file's name ends in .gz, .xz or .zst, and otherwise the
// bytes as they are. Such streams can be joined.
std::string compressed_for(std::string_view path, std::string_view bytes);

}  // namespace mpager::trace

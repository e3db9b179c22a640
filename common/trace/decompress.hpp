#pragma once

#include "common/trace/byte_reader.hpp"

namespace mpager::trace {

// Expands gzip, xz or zstd, of one stream or several in a row. Other input is returned as it is.
ByteReader decompressed(ByteReader input, uint64_t max_bytes);

}  // namespace mpager::trace

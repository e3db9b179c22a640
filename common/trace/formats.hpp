#pragma once

#include <cstdint>

#include "common/trace/byte_reader.hpp"
#include "common/trace/trace.hpp"

// One reader for each format. Each stops after `limit` requests, and throws InputError.
namespace mpager::trace {

// One decimal id a line.
Trace read_text(ByteReader& input, uint64_t limit);

// What `mpager run --record` writes.
Trace read_recording(ByteReader& input, uint64_t limit);

// Nothing but 32-bit ids.
Trace read_u32_little_endian(ByteReader& input, uint64_t limit);
Trace read_u32_big_endian(ByteReader& input, uint64_t limit);

}  // namespace mpager::trace

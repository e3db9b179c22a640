#include <endian.h>
#include <fmt/core.h>

#include <bit>
#include <cstring>

#include "common/trace/formats.hpp"
#include "common/trace/trace_builder.hpp"

namespace mpager::trace {
namespace {

Trace read_u32(ByteReader& input, uint64_t limit, std::endian order) {
  TraceBuilder builder(limit);
  while (!builder.is_full()) {
    uint32_t id = 0;
    const std::string_view bytes = input.peek(sizeof id);
    if (bytes.empty()) {
      break;
    }
    if (bytes.size() < sizeof id) {
      throw InputError(fmt::format("it ends {} bytes into a 32-bit id", bytes.size()));
    }
    size_t at = 0;
    for (; at + sizeof id <= bytes.size() && !builder.is_full(); at += sizeof id) {
      std::memcpy(&id, bytes.data() + at, sizeof id);
      builder.add(order == std::endian::big ? be32toh(id) : le32toh(id));
    }
    input.consume(at);
  }
  return std::move(builder).finish();
}

}  // namespace

Trace read_u32_little_endian(ByteReader& input, uint64_t limit) {
  return read_u32(input, limit, std::endian::little);
}

Trace read_u32_big_endian(ByteReader& input, uint64_t limit) {
  return read_u32(input, limit, std::endian::big);
}

}  // namespace mpager::trace

#include "common/trace/trace.hpp"

#include <fmt/core.h>

#include <array>

#include "common/base/text.hpp"
#include "common/trace/formats.hpp"

namespace mpager::trace {
namespace {

struct Format {
  const char* name;
  Trace (*read)(ByteReader&, uint64_t limit);
};

Trace read_by_content(ByteReader& input, uint64_t limit) {
  const bool is_recording = input.peek(kRecordingMagic.size()).starts_with(kRecordingMagic);
  return (is_recording ? read_recording : read_text)(input, limit);
}

constexpr std::array kFormats{
    Format{"auto", read_by_content},
    Format{"recording", read_recording},
    Format{"text", read_text},
    Format{"u32le", read_u32_little_endian},
    Format{"u32be", read_u32_big_endian},
};

const Format& find_format(const std::string& name) {
  for (const Format& format : kFormats) {
    if (name == format.name) {
      return format;
    }
  }
  throw InputError(
      fmt::format("there is no trace format '{}'; use one of {}", excerpt(name), format_names()));
}

}  // namespace

std::string format_names() {
  std::string names;
  for (const Format& format : kFormats) {
    names += fmt::format("{}{}", names.empty() ? "" : "|", format.name);
  }
  return names;
}

Trace read_trace(const std::string& path, const ReadOptions& options) {
  const Format& format = find_format(options.format);
  try {
    ByteReader input = open_input(path);
    Trace trace = format.read(input, options.limit);
    if (trace.requests.empty()) {
      throw InputError("it holds no requests");
    }
    return trace;
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot read the trace '{}': {}", path, error.what()));
  }
}

}  // namespace mpager::trace

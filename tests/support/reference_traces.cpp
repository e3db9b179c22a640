#include "tests/support/reference_traces.hpp"

#include <sstream>

#include "common/trace/byte_reader.hpp"
#include "tests/support/files.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {
namespace {

// Its lines are `l 0x1fffff50 1`.
trace::Trace read_byte_addresses(const std::string& path) {
  trace::ByteReader input = trace::open_input(path);
  std::istringstream lines{std::string(input.peek(size_t{16} << 20))};
  std::string pages;
  for (std::string kind, address, count; lines >> kind >> address >> count;) {
    pages += std::to_string(std::stoull(address, nullptr, 16) >> 12) + '\n';
  }
  const ScratchDir folder;
  write_file(folder / "pages", pages);
  return trace::read_trace(folder / "pages");
}

}  // namespace

trace::Trace read_reference_trace(const std::string& name) {
  const std::string stem = reference_path("traces/public/" + name);
  if (name == "gcc") {
    return read_byte_addresses(stem + ".trace.gz");
  }
  if (std::filesystem::exists(stem + ".trace.xz")) {
    return trace::read_trace(stem + ".trace.xz", {.format = name == "w106" ? "u32le" : "u32be"});
  }
  for (const char* ending : {".trace.gz", ".txt"}) {
    if (std::filesystem::exists(stem + ending)) {
      return trace::read_trace(stem + ending);
    }
  }
  return trace::read_trace(reference_path("traces/programs/" + name + ".txt.zst"));
}

}  // namespace mpager::testing

#include "tests/support/reference_traces.hpp"

#include "tests/support/files.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {

trace::Trace read_reference_trace(const std::string& name) {
  const std::string stem = reference_path("traces/public/" + name);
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

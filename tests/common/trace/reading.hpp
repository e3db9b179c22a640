// Reads traces that are given as strings.
#pragma once

#include "common/base/error.hpp"
#include "common/trace/trace.hpp"
#include "tests/support/testing.hpp"

namespace mpager::testing {

using Ids = std::vector<uint64_t>;

inline trace::Trace read_bytes(const std::string& contents,
                               const trace::ReadOptions& options = {}) {
  const ScratchDir folder;
  write_file(folder / "trace", contents);
  return trace::read_trace(folder / "trace", options);
}

inline Ids ids_of(const trace::Trace& trace) {
  Ids ids;
  for (const uint32_t page : trace.requests) {
    ids.push_back(trace.page_numbers[page]);
  }
  return ids;
}

inline Ids ids_in(const std::string& contents, const trace::ReadOptions& options = {}) {
  return ids_of(read_bytes(contents, options));
}

inline std::string refusal(const std::string& contents, const trace::ReadOptions& options = {}) {
  try {
    read_bytes(contents, options);
  } catch (const InputError& error) {
    return error.what();
  }
  return "";
}

}  // namespace mpager::testing

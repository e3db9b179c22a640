#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/trace/recording.hpp"

namespace mpager::trace {

// A sequence of requests. Pages are numbered densely, in order of first appearance.
struct Trace {
  std::vector<uint32_t> requests;
  std::vector<uint64_t> page_numbers;  // each page's id in the file
  std::optional<Recording> recording;  // all that a pager saw, if the file came from one
  std::vector<std::string> warnings;
};

struct ReadOptions {
  std::string format = "auto";
  uint64_t limit = UINT64_MAX;  // reading stops after this many requests
};

// Such as "auto|text|u32le".
std::string format_names();

// Reads a file, or standard input for "-". Throws InputError, also if there is no request.
Trace read_trace(const std::string& path, const ReadOptions& options = {});

}  // namespace mpager::trace

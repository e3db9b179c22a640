#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "common/trace/recording.hpp"

namespace mpager::trace {

inline constexpr uint64_t kMostPages = uint64_t{1} << 30;
// Of a trace that is read whole. One that is streamed may be of any length.
inline constexpr uint64_t kMostHeldRequests = uint64_t{1} << 30;

// What a trace says of its requests besides their pages. Each has one entry a request, or none.
struct Columns {
  std::vector<uint64_t> sizes;  // at least 1
  std::vector<double> costs;
  std::vector<uint32_t> processes;  // numbered densely, in order of first appearance

  // Calls `action` with each of these columns, and the same column of each of `others`.
  template <typename Action, typename... Others>
  void for_each(Action action, Others&... others) {
    action(sizes, others.sizes...);
    action(costs, others.costs...);
    action(processes, others.processes...);
  }
  bool empty() const { return sizes.empty() && costs.empty() && processes.empty(); }
  void clear() {
    for_each([](auto& column) { column.clear(); });
  }
  void append(const Columns& source, size_t first, size_t count) {
    for_each(
        [&](auto& column, const auto& from) {
          if (!from.empty()) {
            column.insert(column.end(), from.data() + first, from.data() + first + count);
          }
        },
        source);
  }
};

// A sequence of requests. Pages are numbered densely, in order of first appearance.
struct Trace {
  std::vector<uint32_t> requests;
  std::vector<uint64_t> page_numbers;  // each page's id in the file
  std::optional<Recording> recording;  // all that a pager saw, if the file came from one
  std::vector<std::string> warnings;
  Columns columns;
};

// docs/formats.md describes each, as the flag of the same name. Empty or 0 means not given.
struct ReadOptions {
  std::string format = "auto";
  uint64_t limit = UINT64_MAX;  // reading stops after this many requests
  std::string ids = "auto";
  std::string header = "auto";
  std::string delimiter;
  // A column is a name, or a number from 1.
  std::string id_column;  // or several, divided by commas
  std::string size_column;
  std::string cost_column;
  std::string process_column;
  std::string length_column;
  std::string repeat_column;
  std::string volume_columns;
  std::string ignored_columns;
  bool length_in_blocks = false;
  uint64_t length_bytes = 0;
  uint64_t page_bytes = 0;
  uint64_t block_bytes = 0;
  uint64_t max_bytes = uint64_t{256} << 30;  // of decompressed data

  bool has_columns() const { return !(size_column + cost_column + process_column).empty(); }
};

// Such as "auto|text|u32le".
std::string format_names();

// Reads all of a file, or of standard input for "-"; TraceReader streams one. Throws InputError,
// also if there is no request.
Trace read_trace(const std::string& path, const ReadOptions& options = {});

}  // namespace mpager::trace

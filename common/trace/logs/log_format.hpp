// The logs of tracing tools, in which only some lines are accesses.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

namespace mpager::trace {

struct Access {
  uint64_t position = 0;
  uint64_t length = 0;
  std::string_view volume;  // empty if there is only one
};

struct LogFormat {
  // A line, cut at its blanks. There is at least one.
  using Words = std::span<const std::string_view>;

  std::string_view name;
  std::string_view accesses;  // which lines count, for users
  uint64_t unit_bytes = 1;    // of positions and lengths
  // Whether no other tool writes such a line.
  bool (*is_typical)(Words words) = nullptr;
  // False for a line that is damaged. It leaves `access` alone if the line is of another kind.
  bool (*read)(Words words, std::optional<Access>& access) = nullptr;
};

extern const LogFormat kBlkparse;
extern const LogFormat kDrmemtrace;
extern const LogFormat kLackey;

}  // namespace mpager::trace

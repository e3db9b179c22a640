#pragma once

#include <cstdint>

namespace mpager {

inline constexpr uint32_t kMaxParkPages = 128;

// What came of asking a process for one of its pages.
enum class ParkOutcome : uint8_t {
  kChanging,  // an event must be read first
  kTaken,     // it has left the program
  kAbsent,
  kShared,   // copy-on-write or pinned; a second try may succeed
  kRefused,  // read-only, executable or locked
};

}  // namespace mpager

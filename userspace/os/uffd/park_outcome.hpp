#pragma once

#include <cstdint>

namespace mpager {

inline constexpr uint32_t kMaxParkPages = 128;

// What came of asking a process for one of its pages.
enum class ParkOutcome : uint8_t {
  kChanging,       // an event must be read first
  kTaken,          // it has left the program
  kTakenUnmarked,  // and an event must be read before it can be marked
  kAbsent,
  kShared,   // copy-on-write or pinned; a second try may succeed
  kRefused,  // read-only, locked or held
};

}  // namespace mpager

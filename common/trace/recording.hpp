// What a pager's policy saw. docs/formats.md describes the file.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace mpager::trace {

inline constexpr std::string_view kRecordingMagic = "MPAGEREC";
inline constexpr uint8_t kRecordingVersion = 1;
inline constexpr uint32_t kLargestRecordingBlock = 1 << 20;

// The values are part of the format.
enum class EventKind : uint8_t {
  kAdmitMapped = 0,
  kAdmitParked = 1,
  kAccess = 2,
  kPark = 3,
  kRemove = 4,
  kSettings = 5,
  kLoss = 6,
  kEnd = 7,
  kEvict = 8,
  kKeep = 9,
};
inline constexpr unsigned kEventKindBits = 4;

// How the engine was set up. All are counts of pages.
struct EngineSettings {
  uint64_t budget = 0;
  uint64_t capacity = 0;
  uint64_t batch = 0;
  uint64_t held = 0;

  bool operator==(const EngineSettings&) const = default;
};

struct RecordedEvent {
  // A page of the trace. For kSettings, a position in `settings`. A replay chooses its own victims,
  // so for kEvict it is the number of pages that stayed resident, and kKeep does not appear.
  uint32_t subject;
  EventKind kind;
  uint8_t flags;  // mpager_request_flag
};

// A page whose id was reused after its removal counts as a new page.
struct Recording {
  std::vector<RecordedEvent> events;  // starts with kSettings
  std::vector<EngineSettings> settings;
  uint64_t peak_pages = 0;  // the most that existed at once
};

}  // namespace mpager::trace

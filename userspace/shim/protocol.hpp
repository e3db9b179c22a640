// What an agent and the pager say to each other. Both come from one build, so it has no versions.
//
//   new program:   kHello (+ smaps) -> kCreateUserfault (+ device)
//                  kUserfault (+ fd) -> kWelcome (+ mailbox)
//   forked child:  kHello with its token (+ smaps) -> kWelcome (+ mailbox, + fd)
//   any process:   kEscape (+ the program's file) -> kWelcome, on a connection of its own
//
// After that the agent sends notices, and the pager asks for pages through the mailbox.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "userspace/uffd/park_outcome.hpp"

namespace mpager::protocol {

// Holds the name of the pager's abstract socket and then the secret, kNameLength characters each.
inline constexpr char kVariable[] = "MPAGER_PAGER";
inline constexpr size_t kNameLength = 32;
inline constexpr int kFailureStatus = 125;
inline constexpr uint64_t kAddressLimit = uint64_t{1} << 48;

enum class Kind : uint64_t {
  kNone,
  kHello,
  kCreateUserfault,
  kUserfault,
  kWelcome,
  // Notices. Each is acknowledged in Mailbox::notices_done.
  kAdopt,        // these pages were present before they were registered
  kAdvice,       // madvise changed what a child inherits
  kFresh,        // new memory, to which no earlier advice applies
  kGrown,        // new memory that takes the advice of the page before it
  kAboutToFork,  // the mapped pages are about to count twice
  kNotForking,
  kPin,  // this page is to stay mapped; answered in Mailbox::has_pinned
  kEscape,
  kGuard,  // a notice: guard pages are about to be installed here, or were removed
};

enum class EscapeCause : uint64_t {
  kNone,
  kStatic,
  kGo,
  kPrivileged,
  kForeign,
  kOptedOut,
  kNoAgent,
  kPrivateMemory,
  kSharedMemory,
};

struct Message {
  Kind kind;
  uint64_t address;  // in kHello, that of the token page
  uint64_t bytes;
  uint64_t value;  // a token, an advice or a cause
  char secret[kNameLength];
};

struct Unmapping {
  uint64_t start;
  uint64_t end;
};
inline constexpr uint32_t kUnmappingsKept = 32;

enum class ParkState : uint32_t { kIdle, kPosted, kRunning, kDone };

// Shared by the pager and one process, which the pager does not trust. The atomics are futexes.
struct Mailbox {
  std::atomic<uint32_t> doorbell;
  std::atomic<ParkState> park_state;
  std::atomic<uint32_t> notices_done;
  // The kernel refuses to install or move pages while an unmapping is under way, so a program that
  // unmaps without pause would starve its own faults.
  std::atomic<uint32_t> pause_changes;
  // Set by the pager when a request goes unanswered, and cleared by the agent whenever it runs.
  std::atomic<uint32_t> is_silent;
  // The pager sets the first while it looks for raw memory, and the shim the second while it holds
  // the change lock. Each sets its own and then reads the other's.
  std::atomic<uint32_t> is_frozen;
  std::atomic<uint32_t> is_changing;
  std::atomic<uint32_t> has_pinned;
  // What the shim is about to unmap, by which the pager tells raw calls from the shim's.
  std::atomic<uint32_t> unmappings_begun;
  std::atomic<uint32_t> unmappings_ended;
  Unmapping unmappings[kUnmappingsKept];
  uint32_t count;
  int32_t cpu;  // where the pager waits
  uint64_t addresses[kMaxParkPages];
  ParkOutcome outcomes[kMaxParkPages];
  alignas(4096) std::byte pages[kMaxParkPages][4096];
};

}  // namespace mpager::protocol

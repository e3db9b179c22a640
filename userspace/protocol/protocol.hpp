// What a process and the pager say to each other. Both come from one build, so it has no versions.
//
// An agent makes its handshake with the pager on a socket, which is closed afterwards:
//
//   new program:   kHello (+ the program's pidfd) -> kCreateUserfault (+ device)
//                  kUserfault (+ fd) -> kWelcome (+ lifeline, + mailbox, + run page)
//   known space:   kHello with its token (+ pidfd) -> kUserfault (+ fd), kWelcome (the same)
//   any process:   kEscape or kExec (+ the program's file), or kListener (+ a socket) -> kWelcome
//   the library:   kDevice -> kWelcome (+ device)
//
// The pager then asks the agent for pages through the mailbox. The program's threads call the pager
// by faulting on their private pages, which takes no system call, descriptor or name.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "userspace/os/uffd/park_outcome.hpp"
#include "userspace/protocol/hooked_calls.hpp"

namespace mpager::protocol {

// Holds the name of the pager's abstract socket and then the secret, kNameLength characters each.
// kReaperMark follows them if orphans would go to a process of the program's.
inline constexpr char kVariable[] = "MPAGER_PAGER";
inline constexpr size_t kNameLength = 32;
inline constexpr char kReaperMark = 'r';
inline constexpr char kAgentName[] = "mpager-agent";
inline constexpr int kFailureStatus = 125;
inline constexpr uint64_t kAddressLimit = uint64_t{1} << 48;
// Memory outside the budget is an escape from this much on, or a quarter of the budget.
inline constexpr uint64_t kLeastEscapeBytes = 16 << 20;

enum class Kind : uint64_t {
  kNone,
  kHello,
  kCreateUserfault,
  kUserfault,
  kWelcome,
  kEscape,
  kListener,  // for the agents of another network namespace
  kDevice,
  kExec,  // of a program that the shim must be injected into
};

enum class EscapeCause : uint64_t {
  kNone,
  kUntraceable,
  kPrivileged,
  kForeign,
  kOptedOut,
  kNoAgent,
  kPrivateMemory,
  kSharedMemory,
  kFiltered,
  kUnevictable,
};

struct Message {
  Kind kind;
  uint64_t address;  // of the private pages
  uint64_t pid;      // the program's, or that of the thread that calls exec, as it sees it
  // A token, a cause, whether the sender needs the listener itself, or whether it is below a reaper
  uint64_t value;
  uint64_t shim;  // an address in its code
  char secret[kNameLength];
};

// The private pages, which fork wipes.
inline constexpr uint64_t kTokenPage = 0;  // reads as a SpaceInfo
// A touch of one of these two reports an escape, from a process that has no mailbox.
inline constexpr uint64_t kNoAgentPage = 1;
inline constexpr uint64_t kFilteredPage = 2;
inline constexpr uint64_t kFirstBellPage = 3;
inline constexpr uint32_t kCallSlots = 32;
// Each slot has two bells, and the pager write-protects one before it lets a write to the other by.
inline constexpr uint64_t kPrivatePages = kFirstBellPage + 2 * kCallSlots;

struct SpaceInfo {
  uint64_t token;
  uint64_t seccomp_filters;
  uint64_t pager;  // its pid, or 0 in another PID namespace
  uint64_t can_read_thread_base;
};

// All the processes of a run can read it, with an agent or without.
struct RunPage {
  // Every page is back for good, so the pager's end is no loss.
  std::atomic<uint32_t> is_detached;
};

// What an injected shim is told in place of the environment. The pager writes it to the section of
// this name, and has a thread run the shim's entry point.
inline constexpr char kInvitationSection[] = "invitation";
struct Invitation {
  enum Outcome : uint64_t { kFailed, kStarted, kPagedAlready };

  // The program's own entry point and stack. Without them, the shim ends with a call of getpid
  // whose arguments are kEndOfStart and the outcome.
  uint64_t resume_at;
  uint64_t resume_stack;
  uint64_t arrays_start;  // of its static arrays
  uint64_t arrays_end;
  bool is_below_reaper;
  char address[2 * kNameLength];
  char shim_path[1024];

  static constexpr uint64_t kEndOfStart = 0x6d70'6167'6572;
};

// Each may be made twice without harm.
enum class Call : uint32_t {
  kWait,        // returns once no page is being taken
  kWatch,       // puts new memory under the pager
  kAdopt,       // the same, for memory that may be in use
  kAdoptYoung,  // and for all that the mailbox lists as young; with the flag, unless it is little
  kFindSites,   // lists the first call sites of a range in the mailbox, and answers with how many
  kPin,         // keeps a mapped page so
  kPrepareFork,
  kCountFilters,  // answers with the thread's number of seccomp filters
  kIsAgent,       // whether the child with this pid is one
  kReportEscape,  // the flag says whether a filter is the cause
  kDismissAgent,  // answers whether it did, which it does not for a child of vfork
  kBringIn,       // makes one page present for a moment, and writable if the flag is set
  kRelease,       // brings the pages back, and leaves the range to the program's own userfaultfd
  kPrepareCoreDump,
};

struct CallSlot {
  // The rest of `state` counts the slot's uses.
  enum Phase : uint32_t { kFree, kFilling, kPosted, kAnswered, kPhases };

  std::atomic<uint32_t> state;
  Call call;
  uint64_t address;
  uint64_t bytes;
  uint64_t value;  // a flag, and then the answer
};

enum class ParkState : uint32_t { kIdle, kPosted, kRunning, kDone };
enum class Gate : uint32_t { kOpen, kReading, kHalted };
enum class ParkWay : uint8_t { kLeave, kMove, kMoveOrCopy };

// As far into a thread's block as the word that is joined on, and the list of robust mutexes.
inline constexpr uint64_t kThreadBlockBytes = 768;
inline constexpr uint64_t kHoldCounters = 1 << 17;
inline uint64_t hold_counter_of(uint64_t address) { return address / 4096 % kHoldCounters; }

inline constexpr uint32_t kSitesAtOnce = 128;

// Memory that the pager does not watch yet, in one word.
class alignas(8) YoungRange {
 public:
  static constexpr int kLengthBits = 27;
  static constexpr uint64_t kMostBytes = uint64_t{4096} << (kLengthBits - 1);

  YoungRange() = default;
  YoungRange(uint64_t start, uint64_t end)
      : word_(start / 4096 << kLengthBits | (end - start) / 4096) {}

  uint64_t start() const { return (word_ >> kLengthBits) * 4096; }
  uint64_t bytes() const { return word_ % (uint64_t{1} << kLengthBits) * 4096; }
  uint64_t end() const { return start() + bytes(); }

 private:
  uint64_t word_ = 0;
};

// Shared by the pager and one process, which the pager does not trust.
struct Mailbox {
  uint64_t young_bytes() const {
    uint64_t bytes = 0;
    for (const YoungRange range : young) {
      bytes += range.bytes();
    }
    return bytes;
  }

  std::atomic<uint32_t> doorbell;
  std::atomic<uint32_t> pagers_bell;
  std::atomic<ParkState> park_state;
  std::atomic<int32_t> agent_thread;  // the kernel clears it when the agent ends
  std::atomic<uint32_t> must_stop;
  std::atomic<uint32_t> is_renewed;  // the agent that connected has handed over to another
  // The kernel refuses to install or move pages while an unmapping is under way, so a program that
  // unmaps without pause would starve its own faults.
  std::atomic<uint32_t> pause_changes;
  // Set by the pager when a request goes unanswered, and cleared by the agent whenever it runs.
  std::atomic<uint32_t> is_silent;
  // The pager sets this while it takes or protects pages. The shim counts a change or a hold. Each
  // writes its own and then reads the other's.
  std::atomic<uint32_t> is_frozen;
  std::atomic<uint32_t> changes;  // odd during one
  std::atomic<uint32_t> has_holds;
  std::atomic<uint64_t> last_moved;
  std::atomic<uint64_t> thread_block;  // the first thread's, which is always held
  // What the agent is discarding. It waits until the pager has read the events of that.
  std::atomic<uint64_t> discard_start;
  std::atomic<uint64_t> discard_end;
  // The pager sets the limit. A range leaves the list only while no other change is under way.
  std::atomic<uint64_t> most_young_bytes;
  std::atomic<YoungRange> young[32];
  // The pager may read faults during a park. If it read an event instead, the program would go on
  // changing its map under the agent. So a read and a call of the agent's exclude each other, and
  // after an event the agent's calls fail as they do while one is due.
  alignas(64) std::atomic<uint32_t> is_agent_in_call;
  std::atomic<Gate> gate;
  alignas(64) CallSlot calls[kCallSlots];
  // One more than the number of a new program's first sites, once the pager has listed them
  // unasked.
  std::atomic<uint32_t> first_sites;
  CallSite sites[kSitesAtOnce];
  uint32_t count;
  bool tests_references;
  int32_t cpu;  // where the pager waits
  uint64_t addresses[kMaxParkPages];
  ParkWay ways[kMaxParkPages];
  ParkOutcome outcomes[kMaxParkPages];
  alignas(4096) std::byte pages[kMaxParkPages][4096];
  std::atomic<uint32_t> holds[kHoldCounters];
};

}  // namespace mpager::protocol

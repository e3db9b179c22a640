// What a thread that serves a fault and the page table tell each other.
#pragma once

#include <vector>

#include "common/system/mapping.hpp"
#include "userspace/pager/page/sweeps.hpp"

namespace mpager {

inline constexpr uint64_t kLongestZeroRun = 256;

struct Fault {
  KeyRange page() const { return KeyRange::page(key); }

  PageKey key;
  uint64_t since_ns;
  bool is_write;
  bool is_protected = false;  // the page was there, but write-protected
  uint16_t offset = 0;        // of the touch in its page, where that is known
  bool is_in_crowd = false;   // other threads will use its core while it waits
  bool is_guess = false;  // no thread has touched the page, which is to be mapped only if parked
  bool may_wake = false;  // the call that installs the page may wake the thread too
};

// What the table must know of the fault's space, and of the moment.
struct FaultRules {
  Sweeps& sweeps;
  bool shares_pages = false;    // write protection catches the first write to a shared page
  bool protects_clean = false;  // or to a clean one
  bool may_fill_ahead = true;
  bool may_overdraw = false;
  bool only_brings_back = false;  // since pages are being taken meanwhile
};

// What a fault cost, for the statistics and the size of the mapped window.
enum class FaultCost : uint8_t {
  kNone,
  kDelay,  // it brought no page in, and only paging was its cause
  kFirstTouch,
  kSoft,
  kHard
};

// What to do in the space about one fault.
struct FaultPlan {
  enum class Step : uint8_t {
    // Nothing.
    kTryAgain,  // another thread is at work on the page
    kNoRoom,
    kAwaitRead,
    // These claim the run until `finish_fault`.
    kZeroFill,
    kMap,        // copy `sources` in
    kUnprotect,  // a clean page is being written
    kUnshare,    // a shared page is being written
    kRecheck,    // it is mapped already, unless it has been discarded unseen
  };

  Step step = Step::kTryAgain;
  Run run;  // the caller may shorten it
  FaultCost cost = FaultCost::kNone;
  bool protects = false;
  bool has_file = false;
  enum class Need : uint8_t { kNone, kMiss, kFirstUse } need = Need::kNone;  // for prefetching
  std::array<const std::byte*, Sweeps::kLongestRun> sources{};               // from the run's start

  // For the table.
  KeyRange claimed;
  uint64_t promised = 0;
  uint64_t swept = 0;  // the pages of the run beyond these go only because they were read ahead
  bool is_soft_fault = false;
  Sweeps::Sweep* sweep = nullptr;
  Sweeps::Sweep no_sweep;
  std::array<PageId, Sweeps::kLongestRun> ids{};
  Mapping unwritten = Mapping::anonymous(kPageBytes);
};

// The read that a fault was waiting for has ended.
struct Arrival {
  Fault fault;
  int error;  // EBADMSG if the page was damaged
};

// One thread's reads. The table adds those that it is to start.
struct Reads {
  // When read-ahead from a device is left to another thread.
  enum class Deferral : uint8_t { kNever, kWhenMany, kAlways };

  Deferral deferral = Deferral::kNever;
  bool prefetches = true;
  std::vector<PageIo> asked;  // at most Channel::kMostPages are read ahead
  bool has_deferred = false;  // and that thread is yet to be called
  // Reads that were started for faults and have not ended, and when the latest was asked for.
  uint32_t fetches = 0;
  uint64_t last_fetch_ns = 0;
};

struct FaultTime {
  FaultCost cost;
  uint64_t ns;        // from reading the fault to waking its thread
  uint64_t woken_ns;  // when that was
};

}  // namespace mpager

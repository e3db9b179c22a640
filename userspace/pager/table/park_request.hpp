// What the evictor and the page table tell each other.
#pragma once

#include "userspace/os/uffd/park_outcome.hpp"
#include "userspace/pager/budget/budget.hpp"
#include "userspace/pager/contents/checksum.hpp"
#include "userspace/pager/page/page.hpp"

namespace mpager {

// One page to take out of the program. A victim goes on to the store, and any other stays parked.
struct ParkRequest {
  PageKey key;
  PageId id;
  Generation generation;
  bool is_victim : 1 = false;
  bool is_shared : 1 = false;
  bool is_unchosen : 1 = false;  // a victim only because it shares the page of one
  bool is_kept : 1 = false;      // its space will not give it up
  // Set when it is claimed.
  bool is_protected : 1 = false;  // so it cannot be changing, and may simply be discarded
  bool needs_contents : 1 = true;
  bool needs_checksum : 1 = false;
  bool has_file : 1 = false;
  bool was_refused : 1 = false;  // at the first try, so it may be read-only
};

// What came of one request.
struct ParkResult {
  ParkOutcome outcome = ParkOutcome::kRefused;
  bool is_unmarked = false;
  bool is_zero = false;
  Checksum checksum{};
  FrameId frame = FrameId::kNone;  // borrowed, if the contents are needed
  std::byte* frame_data = nullptr;
};

enum class ParkTry : uint8_t { kFirst, kLast, kResumed };

// How short of room the pager is, at one moment. Counts are of pages.
struct Pressure {
  bool is_tight() const { return budget.is_tight(room); }

  Budget budget;
  uint64_t resident;
  uint64_t limit;  // unevictable pages raise it above the budget rather than starve the rest
  uint64_t room;
  uint64_t shortfall;  // how many must go for the reserve to be whole once the pending writes end
  uint64_t window_excess;
  uint64_t frames;
  uint64_t pinned;
  uint64_t unevictable;
  uint64_t unprotected_aliases;
  uint64_t unfinished_writes;   // queued or under way
  uint64_t file_writes_queued;  // ever
  bool has_writing_to_do;
  bool has_failed_writes;
  bool has_too_many_runs;
  bool is_on_trial;  // see PageTable::try_budget
  bool has_spare_ram;
};

}  // namespace mpager

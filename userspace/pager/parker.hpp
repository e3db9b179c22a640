#pragma once

#include <cstddef>
#include <span>

#include "userspace/pager/page.hpp"
#include "userspace/uffd/park_outcome.hpp"

namespace mpager {

struct ParkRequest {
  PageKey key;
  PageId id;
  Generation generation;
  bool is_victim;
  bool is_guarded : 1 = false;  // so it cannot be changing, and may simply be discarded
  bool needs_contents : 1 = true;
  bool has_file : 1 = false;
};

// Takes pages out of one address space. Calls are made under that space's lock.
class Parker {
 public:
  enum class Progress {
    kDone,
    kUnanswered,  // nothing was taken, and nothing will be
    kStalled,     // the process stopped half way; ask `progress` until it is done
  };

  virtual ~Parker() = default;

  // At most kMaxParkPages pages, in rising order.
  virtual Progress park(std::span<const ParkRequest> requests) = 0;
  virtual Progress progress() { return Progress::kDone; }
  // These hold from kDone until the next park or rest.
  virtual ParkOutcome outcome(size_t index) const = 0;
  virtual const std::byte* contents(size_t index) const = 0;
  // Frees the RAM behind `contents`.
  virtual void rest() {}

  // Asks the process to hold back changes to its memory map for a moment.
  virtual void pause_changes(bool /*paused*/) {}

  // What ChangeOrder asks of a process. The mark is taken before the event is read.
  virtual uint32_t unmapping_mark() const { return 0; }
  virtual bool is_raw_unmapping(uint32_t /*mark*/, uint64_t /*start*/, uint64_t /*end*/) const {
    return false;
  }
  virtual bool has_memory_in(uint64_t /*start*/, uint64_t /*end*/) const { return false; }
  virtual bool has_several_threads() const { return false; }
};

}  // namespace mpager

#pragma once

#include <cstddef>
#include <span>

#include "userspace/pager/park_outcome.hpp"

namespace mpager {

// Takes pages out of one address space. Calls are made under that space's lock.
class Parker {
 public:
  enum class Progress {
    kDone,
    kUnanswered,  // nothing was taken, and nothing will be
    kStalled,     // the process stopped half way; ask `progress` until it is done
  };

  virtual ~Parker() = default;

  // At most kMaxParkPages addresses, in rising order.
  virtual Progress park(std::span<const uint64_t> addresses) = 0;
  virtual Progress progress() = 0;
  // These hold from kDone until the next park or rest.
  virtual ParkOutcome outcome(size_t index) const = 0;
  virtual const std::byte* contents(size_t index) const = 0;
  // Frees the RAM behind `contents`.
  virtual void rest() = 0;

  // Asks the process to hold back changes to its memory map for a moment.
  virtual void pause_changes(bool paused) = 0;
};

}  // namespace mpager

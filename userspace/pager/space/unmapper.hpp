#pragma once

#include <span>

#include "userspace/pager/table/park_request.hpp"

namespace mpager {

// The system calls that take pages out of one space. They are made under the space's lock.
class Unmapper {
 public:
  enum class Progress {
    kDone,
    kUnanswered,  // nothing was taken, and nothing will be
    kStalled,     // it stopped half way; ask `progress` until it is done
  };

  virtual ~Unmapper() = default;

  // At most kMaxParkPages pages, in rising order. If it is done, it may have lent the space's lock.
  virtual Progress unmap(std::span<const ParkRequest> requests) = 0;
  virtual Progress progress() { return Progress::kDone; }
  // These hold from kDone until the next `unmap` or `rest`.
  virtual ParkOutcome outcome(size_t index) const = 0;
  virtual const std::byte* contents(size_t index) const = 0;
  // Frees the RAM behind `contents`.
  virtual void rest() {}
};

}  // namespace mpager

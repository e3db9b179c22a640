#pragma once

#include <linux/userfaultfd.h>

#include <cstddef>
#include <span>
#include <vector>

#include "userspace/os/uffd/park_outcome.hpp"
#include "userspace/pager/page.hpp"

namespace mpager {

struct ParkRequest {
  PageKey key;
  PageId id;
  Generation generation;
  bool is_victim;
  bool is_guarded : 1 = false;  // so it cannot be changing, and may simply be discarded
  bool needs_contents : 1 = true;
  bool has_file : 1 = false;
  bool is_shared : 1 = false;
  bool is_unchosen : 1 = false;    // a victim only because it shares the page of one
  bool may_be_copied : 1 = false;  // it would not move, and may be read-only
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
  // The messages that had to be read to finish the last park.
  virtual std::vector<uffd_msg> take_messages() { return {}; }
};

}  // namespace mpager

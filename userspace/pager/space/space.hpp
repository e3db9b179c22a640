#pragma once

#include <shared_mutex>
#include <vector>

#include "userspace/pager/space/address_space.hpp"
#include "userspace/pager/space/handler_choice.hpp"
#include "userspace/pager/space/space_events.hpp"
#include "userspace/pager/space/space_mutex.hpp"
#include "userspace/pager/space/unmapper.hpp"

namespace mpager {

// One address space under the pager: a process, or the regions of one pager.
//
// Reading an event lets the program go on, so the lock is held from reading an event until it is
// applied, and around every install and park. Otherwise a stale page could follow a discard.
class Space : public AddressSpace, public Unmapper, public SpaceEvents {
 public:
  SpaceId id() const { return id_; }
  // Its memory map changes without asking, its evicted pages leave markers, and it may share pages.
  bool is_foreign() const { return is_foreign_; }
  KeyRange keys(uint64_t start, uint64_t end) const { return KeyRange::of(id_, start, end); }
  void wake(KeyRange range) const {
    if (const Userfault* userfault = faults()) {
      userfault->wake(range.address(), range.bytes());
    }
  }

  SpaceMutex mutex;
  // These need the lock.
  bool has_ended() const { return has_ended_; }
  // While a park is stalled, nothing else may happen to this space.
  bool is_stalled() const { return !stalled_requests_.empty(); }

 protected:
  explicit Space(bool is_foreign) : mutex(!is_foreign), is_foreign_(is_foreign) {}

 private:
  const bool is_foreign_;

  friend class SpaceRegistry;
  SpaceId id_ = 0;
  bool has_ended_ = false;
  AdaptiveMutex handlers_mutex_;
  HandlerChoice handlers_;

  friend class Evictor;
  std::vector<ParkRequest> stalled_requests_;

  friend class FaultService;
  Sweeps sweeps_;  // for the page table
};

}  // namespace mpager

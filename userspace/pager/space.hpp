#pragma once

#include <memory>
#include <optional>
#include <shared_mutex>
#include <vector>

#include "userspace/pager/address_ranges.hpp"
#include "userspace/pager/address_space.hpp"
#include "userspace/pager/change_order.hpp"
#include "userspace/pager/handler_choice.hpp"
#include "userspace/pager/inheritance.hpp"
#include "userspace/pager/parker.hpp"
#include "userspace/pager/space_mutex.hpp"
#include "userspace/pager/sweeps.hpp"

namespace mpager {

// Addresses that fault to the pager but are not paged. Each page there starts with the token.
struct OwnPages {
  bool contains(uint64_t address) const { return address - start < bytes; }

  uint64_t start = 0;
  uint64_t bytes = 0;
  uint64_t token = 0;
};

// One address space under the pager.
//
// Reading an event lets the program go on, so the lock is held from reading an event until it is
// applied, and around every install and park. Otherwise a stale page could follow a discard.
struct Space {
  enum class Changes { kByEvent, kUnderLock };

  Space(SpaceId number, std::shared_ptr<AddressSpace> its_memory, OwnPages own, Changes changes)
      : id(number),
        memory(std::move(its_memory)),
        own_pages(own),
        mutex(changes == Changes::kUnderLock) {}

  void wake(KeyRange range) const {
    if (const Userfault* faults = memory->faults()) {
      Userfault::wake(faults->fd(), address_of(range.first), range.pages() * kPageBytes);
    }
  }

  const SpaceId id;
  const std::shared_ptr<AddressSpace> memory;
  // A process that reads its token there can prove which space is its own.
  const OwnPages own_pages;

  SpaceMutex mutex;
  bool has_ended = false;
  std::shared_ptr<Parker> parker;  // none until the agent calls, and after it hangs up
  // While a park is stalled, nothing else may happen to this space.
  std::shared_ptr<Parker> stalled_parker;
  std::vector<ParkRequest> stalled_requests;
  AddressRanges wiped_on_fork;
  AddressRanges left_out_of_fork;
  AddressRanges maybe_guard_pages;  // nothing is mapped ahead there
  std::shared_ptr<MemoryMap> map;   // if it can be read
  bool is_fork_announced = false;
  std::unique_ptr<Birth> birth;
  AddressRanges in_doubt;  // the pager does not know what the process inherited there
  ChangeOrder change_order;
  std::optional<AddressRanges> unmapped_during_scan;  // and so not to be adopted

  Sweeps sweeps;  // under the table's lock
  AdaptiveMutex handlers_mutex;
  HandlerChoice handlers;
};

}  // namespace mpager

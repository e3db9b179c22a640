#pragma once

#include <memory>
#include <shared_mutex>
#include <vector>

#include "common/base/random_bytes.hpp"
#include "userspace/pager/foreign_process.hpp"
#include "userspace/pager/handler_choice.hpp"
#include "userspace/pager/map_changes.hpp"
#include "userspace/pager/parker.hpp"
#include "userspace/pager/space_mutex.hpp"
#include "userspace/pager/sweeps.hpp"

namespace mpager {

// Addresses that fault to the pager but are not paged.
struct OwnPages {
  bool contains(uint64_t address) const { return address - start < bytes; }

  uint64_t start = 0;
  uint64_t bytes = 0;
};

// One address space under the pager.
//
// Reading an event lets the program go on, so the lock is held from reading an event until it is
// applied, and around every install and park. Otherwise a stale page could follow a discard.
struct Space {
  Space(SpaceId number, std::shared_ptr<AddressSpace> its_memory, OwnPages own, PageTable& table,
        SpaceRegistry& spaces)
      : id(number),
        memory(std::move(its_memory)),
        process(dynamic_cast<ForeignProcess*>(memory.get())),
        own_pages(own),
        mutex(process == nullptr),
        changes(table, spaces, *this) {}

  void wake(KeyRange range) const {
    if (const Userfault* faults = memory->faults()) {
      faults->wake(address_of(range.first), range.pages() * kPageBytes);
    }
  }

  const SpaceId id;
  const std::shared_ptr<AddressSpace> memory;
  ForeignProcess* const process;  // the same, or null for regions
  const OwnPages own_pages;
  // A process reads it from its own pages, and can then prove which space is its own.
  const uint64_t token = unguessable<uint64_t>() | 1;

  SpaceMutex mutex;
  bool has_ended = false;
  std::shared_ptr<Parker> parker;  // none until the agent calls
  // While a park is stalled, nothing else may happen to this space.
  std::shared_ptr<Parker> stalled_parker;
  std::vector<ParkRequest> stalled_requests;
  MapChanges changes;

  Sweeps sweeps;  // under the table's lock
  AdaptiveMutex handlers_mutex;
  HandlerChoice handlers;
};

}  // namespace mpager

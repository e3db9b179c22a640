// What a child of fork has of its parent's memory.
//
// The kernel reports a fork, but not the advice that shaped it, nor its order among the changes
// that other threads made. The shim's notices and lock settle both. Raw calls bypass those, so the
// pager then compares the memory maps. What stays in doubt stops the tree if the child touches it.
#pragma once

#include <memory>

#include "userspace/pager/address_ranges.hpp"
#include "userspace/uffd/process_memory.hpp"

namespace mpager {

class PageTable;
struct Space;

// It lasts from the fork until the child's first fault.
struct Birth {
  std::weak_ptr<Space> parent;
  uint64_t time_ns;
  bool is_raw;
  // What changed in the parent, perhaps before the fork and perhaps after. Under the parent's lock.
  std::shared_ptr<const AddressRanges> changed;
  // Where the parent had unannounced advice just after the fork.
  AddressRanges newly_advised;
};

// These need the lock of each space that they are given.

// Takes the advice about fork from a detailed listing. Returns where it has changed.
AddressRanges adopt_advice(Space& space, const std::vector<MemoryArea>& areas);
// Gives a new child the parent's pages.
void bequeath(PageTable& table, const std::shared_ptr<Space>& parent, Space& child);
// For a child that changes its map before its first fault.
void take_known_doubts(Space& child);
// Comes before a child's first fault is served. False while the parent has changes to report.
bool confirm_birth(PageTable& table, Space& child, pid_t thread);

}  // namespace mpager

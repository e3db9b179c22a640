#include "userspace/pager/inheritance.hpp"

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/pager/page_table.hpp"
#include "userspace/pager/space.hpp"

namespace mpager {
namespace {

// A parent that makes raw calls without pause always has a report due.
constexpr uint64_t kLongestWaitForParentNs = 10 * kMillisecondNs;

// The thread's number may belong to another PID namespace, or to a process that reads the child's
// memory. The child is known by its token page, which it has not yet been given.
std::vector<MemoryArea> read_map_of_child(Space& child, pid_t thread) {
  auto map = std::make_shared<MemoryMap>(thread);
  std::vector<MemoryArea> areas = map->read();
  if (std::ranges::none_of(areas, [&](const MemoryArea& area) {
        return area.start == child.own_pages.start && area.is_watched() &&
               area.anonymous_bytes == 0;
      })) {
    return {};
  }
  child.map = std::move(map);
  return areas;
}

// Returns the addresses at which the child has no managed memory.
AddressRanges compare_with_map(Space& child, const std::vector<MemoryArea>& areas) {
  AddressRanges holes;
  holes.set(0, kPagesInSpace * kPageBytes, true);
  for (const MemoryArea& area : areas) {
    if (!area.is_watched()) {
      continue;
    }
    holes.set(area.start, area.end, false);
    const bool is_as_expected =
        child.wiped_on_fork.is_all(area.start, area.end, area.is_wiped_on_fork()) &&
        child.left_out_of_fork.is_all(area.start, area.end, false);
    if (child.birth->is_raw && !is_as_expected && !child.own_pages.contains(area.start)) {
      child.in_doubt.set(area.start, area.end, true);
    }
  }
  return holes;
}

// Pages that have no memory to go to have left in a change that is still to be reported.
bool has_unexplained_pages(PageTable& table, const Space& child, AddressRanges holes) {
  child.in_doubt.for_each([&](uint64_t start, uint64_t end) { holes.set(start, end, false); });
  bool has_pages = false;
  holes.for_each([&](uint64_t start, uint64_t end) {
    has_pages = has_pages || !table.pages_in(KeyRange::of(child.id, start, end)).empty();
  });
  return has_pages;
}

// Returns whether the parent has no report due.
bool hear_out_parent(const Birth& birth, AddressRanges& doubts) {
  const std::shared_ptr<Space> parent = birth.parent.lock();
  if (!parent) {
    doubts.add(*birth.changed);
    return true;
  }
  const std::lock_guard lock(parent->mutex);
  doubts.add(*birth.changed);
  const bool has_more = parent->change_order.awaits_changes_for(*birth.changed) &&
                        parent->memory->faults()->has_event_due();
  if (parent->parker) {
    parent->parker->pause_changes(has_more);
  }
  return !has_more;
}

}  // namespace

AddressRanges adopt_advice(Space& space, const std::vector<MemoryArea>& areas) {
  AddressRanges changed;
  for (const MemoryArea& area : areas) {
    if (area.is_watched() && !space.own_pages.contains(area.start) &&
        !(space.wiped_on_fork.is_all(area.start, area.end, area.is_wiped_on_fork()) &&
          space.left_out_of_fork.is_all(area.start, area.end, area.is_left_out_of_fork()))) {
      changed.set(area.start, area.end, true);
    }
    space.wiped_on_fork.set(area.start, area.end, area.is_wiped_on_fork());
    space.left_out_of_fork.set(area.start, area.end, area.is_left_out_of_fork());
  }
  return changed;
}

void bequeath(PageTable& table, const std::shared_ptr<Space>& parent, Space& child) {
  const bool is_raw = !std::exchange(parent->is_fork_announced, false);
  child.birth =
      std::make_unique<Birth>(Birth{parent, monotonic_ns(), is_raw,
                                    parent->change_order.note_fork(is_raw, parent->parker.get())});
  if (is_raw && parent->map) {
    child.birth->newly_advised = adopt_advice(*parent, parent->map->read());
  }
  child.in_doubt = parent->in_doubt;
  child.maybe_guard_pages = parent->maybe_guard_pages;
  child.wiped_on_fork = parent->wiped_on_fork;
  child.left_out_of_fork = parent->left_out_of_fork;
  const auto lock = table.lock();
  table.fork(parent->id, child.id, [&parent](uint64_t address) {
    return !parent->wiped_on_fork.contains(address) && !parent->left_out_of_fork.contains(address);
  });
}

void take_known_doubts(Space& child) {
  hear_out_parent(*child.birth, child.in_doubt);
  child.in_doubt.add(child.birth->newly_advised);
}

bool confirm_birth(PageTable& table, Space& child, pid_t thread) {
  const bool is_parent_busy = !hear_out_parent(*child.birth, child.in_doubt);
  if (is_parent_busy && monotonic_ns() < child.birth->time_ns + kLongestWaitForParentNs) {
    return false;
  }
  AddressRanges holes;
  if (is_parent_busy || child.birth->is_raw || !child.in_doubt.is_empty()) {
    const std::vector<MemoryArea> areas = read_map_of_child(child, thread);
    if (child.memory->faults()->has_event_due()) {
      return false;  // the listing is ahead of the table
    }
    if (areas.empty()) {
      child.in_doubt.add(child.birth->newly_advised);
    } else {
      holes = compare_with_map(child, areas);
    }
  }
  const auto lock = table.lock();
  if (is_parent_busy && has_unexplained_pages(table, child, holes)) {
    return false;
  }
  const auto forget = [&](uint64_t start, uint64_t end) {
    table.forget(KeyRange::of(child.id, start, end));
  };
  holes.for_each([&](uint64_t start, uint64_t end) {
    forget(start, end);
    child.in_doubt.set(start, end, false);
  });
  // Then every fault there is a first touch, and no page there is mapped ahead.
  child.in_doubt.for_each(forget);
  child.left_out_of_fork = {};
  child.birth.reset();
  return true;
}

}  // namespace mpager

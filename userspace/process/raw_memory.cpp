#include "userspace/process/raw_memory.hpp"

#include "userspace/agent/protocol.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/pager/reconciling.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLeastBytes = 64 * kPageBytes;

// Stacks grow down, refuse huge pages or follow a guard. The shim's own memory has advice on fork.
bool looks_like_heap(const MemoryArea& area, const MemoryArea& previous) {
  const bool follows_guard = previous.end == area.start && previous.permissions == "---p" &&
                             previous.end - previous.start < kLeastBytes;
  return !follows_guard &&
         std::ranges::none_of(std::array{"gd", "nh", "dc", "wf", "lo"},
                              [&](const char* flag) { return area.has_flag(flag); });
}

uint64_t known_bytes(PageTable& table, KeyRange range) {
  const auto lock = table.lock();
  return kPageBytes * std::ranges::count_if(table.pages_in(range),
                                            [&](PageId id) { return table[id].is_in_program(); });
}

std::vector<MemoryArea> with_unknown_pages(PageTable& table, const Space& space,
                                           const std::vector<MemoryArea>& areas) {
  std::vector<MemoryArea> found;
  MemoryArea previous;
  for (const MemoryArea& area : areas) {
    const bool is_heap = looks_like_heap(area, std::exchange(previous, area));
    if (area.is_anonymous && area.permissions.ends_with('p') &&
        area.anonymous_bytes >= kLeastBytes && area.end <= protocol::kAddressLimit &&
        !space.own_pages.contains(area.start) && (is_heap || area.is_watched()) &&
        area.anonymous_bytes >=
            known_bytes(table, KeyRange::of(space.id, area.start, area.end)) + kLeastBytes) {
      found.push_back(area);
    }
  }
  return found;
}

}  // namespace

SteadyAreas::SteadyAreas(Space& space, pid_t pid) : space_(space), lock_(space.mutex) {
  ProcessLink* const link = space.process->link.get();
  if (link != nullptr) {
    link->set_frozen(true);
  }
  is_steady_ = link == nullptr || link->shim_changes() % 2 == 0;
  areas_ = read_areas(pid);
}

SteadyAreas::~SteadyAreas() {
  if (space_.process->link && !space_.stalled_parker) {
    space_.process->link->set_frozen(false);
  }
}

Scan adopt_raw_memory(Pager& pager, pid_t pid, Space& space) {
  PageTable& table = pager.parts().table;
  if (with_unknown_pages(table, space, read_areas(pid)).empty()) {
    return Scan::kFoundNone;  // the usual case, in which no fault has had to wait
  }
  const SteadyAreas steady(space, pid);
  if (!steady.is_steady() || space.has_ended || space.stalled_parker || !space.changes.settle()) {
    return Scan::kBusy;
  }
  Scan scan = Scan::kFoundNone;
  for (MemoryArea& area : with_unknown_pages(table, space, steady.areas())) {
    // Raw calls on unwatched memory go unheard. Watching a part of a newer mapping would split it,
    // and mremap refuses a range that is split.
    if (!bring_up_to_date(area, pid)) {
      scan = Scan::kBusy;
      continue;
    }
    // It is refused if it belongs to a userfaultfd of the program's.
    if (space.memory->faults()->watch(area.start, area.end - area.start, kernel::kProcessModes) !=
        0) {
      continue;
    }
    const KeyRange range = searched_part(space, area.start, area.end);
    const uint64_t before = known_bytes(table, range);
    if (!adopt_pages(table, space, range)) {
      return Scan::kBusy;
    }
    scan = known_bytes(table, range) > before ? Scan::kFoundSome : scan;
  }
  return scan;
}

}  // namespace mpager

#include "userspace/process/raw_memory.hpp"

#include "userspace/os/proc/process_memory.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/reconciling.hpp"
#include "userspace/protocol/protocol.hpp"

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

// All that may be young together fits in the room that is left, even if it is touched at once.
uint64_t young_allowance(const Process& process) {
  constexpr uint64_t kLeastBudget = 128 * kMiB;
  const PagerProgress now = process.table().progress();
  const uint64_t budget = now.budget_pages * kPageBytes;
  const bool is_ample = budget >= kLeastBudget && now.total_pages < now.budget_pages / 2;
  return is_ample ? std::min(protocol::YoungRange::kMostBytes,
                             budget / 4 / process.processes().pager().spaces.count())
                  : 0;
}

uint64_t known_bytes(const Process& process, KeyRange range) {
  return kPageBytes * process.table().pages_in(range, is_in_program).size();
}

std::vector<MemoryArea> with_unknown_pages(const Process& process,
                                           const std::vector<MemoryArea>& areas) {
  std::vector<MemoryArea> found;
  MemoryArea previous;
  for (const MemoryArea& area : areas) {
    const bool is_heap = looks_like_heap(area, std::exchange(previous, area));
    if (area.is_anonymous && area.permissions.ends_with('p') &&
        area.anonymous_bytes >= kLeastBytes && area.end <= protocol::kAddressLimit &&
        !process.is_private_page(area.start) && (is_heap || area.is_watched()) &&
        area.anonymous_bytes >=
            known_bytes(process, process.keys(area.start, area.end)) + kLeastBytes) {
      found.push_back(area);
    }
  }
  return found;
}

}  // namespace

SteadyAreas::SteadyAreas(Process& process, pid_t pid)
    : lock_(process.mutex),
      freeze_(process),
      is_steady_(process.link() == nullptr || process.link()->shim_changes() % 2 == 0),
      areas_(read_areas(pid)) {}

bool adopt_range(Process& process, uint64_t start, uint64_t end) {
  return process.userfault().register_range(start, end - start, kernel::kProcessModes) != 0 ||
         adopt_pages(process, searched_part(process, start, end));
}

bool adopt_young_memory(Process& process) {
  process.link()->set_most_young_bytes(young_allowance(process));
  for (std::atomic<protocol::YoungRange>& entry : process.link()->young_ranges()) {
    // The exchange fails if the heap's range has grown meanwhile.
    protocol::YoungRange range = entry;
    if (range.bytes() > 0 && !((range.end() > protocol::kAddressLimit ||
                                adopt_range(process, range.start(), range.end())) &&
                               entry.compare_exchange_strong(range, {}))) {
      return false;
    }
  }
  return true;
}

uint64_t try_adopting_young_memory(Process& process) {
  const std::lock_guard lock(process.mutex);
  if (process.link() == nullptr) {
    return 0;
  }
  process.link()->set_most_young_bytes(young_allowance(process));
  if (process.link()->young_bytes() > 0) {
    const Freeze freeze(process);
    if (process.link()->shim_changes() % 2 == 0 && !process.is_stalled() && process.settle()) {
      adopt_young_memory(process);
    }
  }
  return process.link()->young_bytes();
}

Scan adopt_raw_memory(Process& process, pid_t pid) {
  if (with_unknown_pages(process, read_areas(pid)).empty()) {
    return Scan::kFoundNone;  // the usual case, in which no fault has had to wait
  }
  const SteadyAreas steady(process, pid);
  if (!steady.is_steady() || process.has_ended() || process.is_stalled() || !process.settle()) {
    return Scan::kBusy;
  }
  Scan scan = Scan::kFoundNone;
  for (MemoryArea& area : with_unknown_pages(process, steady.areas())) {
    // Raw calls on unwatched memory go unheard. Watching a part of a newer mapping would split it,
    // and mremap refuses a range that is split.
    if (!refresh_area(area, pid)) {
      scan = Scan::kBusy;
      continue;
    }
    // It is refused if it belongs to a userfaultfd of the program's.
    if (process.userfault().register_range(area.start, area.end - area.start,
                                           kernel::kProcessModes) != 0) {
      continue;
    }
    const KeyRange range = searched_part(process, area.start, area.end);
    const uint64_t before = known_bytes(process, range);
    if (!adopt_pages(process, range)) {
      return Scan::kBusy;
    }
    scan = known_bytes(process, range) > before ? Scan::kFoundSome : scan;
  }
  return scan;
}

}  // namespace mpager

#include "userspace/process/raw_memory.hpp"

#include <thread>

#include "userspace/os/proc/process_memory.hpp"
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

uint64_t known_bytes(const Process& process, KeyRange range) {
  return kPageBytes * process.table().pages_in(range, is_in_program).size();
}

std::vector<MemoryArea> adoptable_among(const Process& process,
                                        const std::vector<MemoryArea>& areas) {
  std::vector<MemoryArea> found;
  MemoryArea previous;
  for (const MemoryArea& area : areas) {
    const bool is_heap = looks_like_heap(area, std::exchange(previous, area));
    if (area.is_anonymous && area.permissions.ends_with('p') &&
        area.end - area.start >= kLeastBytes && area.end <= protocol::kAddressLimit &&
        !process.is_private_page(area.start) && (is_heap || area.is_watched())) {
      found.push_back(area);
    }
  }
  return found;
}

std::vector<MemoryArea> with_unknown_pages(const Process& process,
                                           const std::vector<MemoryArea>& areas) {
  std::vector<MemoryArea> found = adoptable_among(process, areas);
  std::erase_if(found, [&](const MemoryArea& area) {
    return area.anonymous_bytes < kLeastBytes ||
           area.anonymous_bytes <
               known_bytes(process, process.keys(area.start, area.end)) + kLeastBytes;
  });
  return found;
}

// Runs `step` under the process's lock while its map is still, until that returns true.
template <typename Step>
void when_steady(Process& process, Step step) {
  constexpr int kMostTries = 1000;
  for (int tries = 0; tries < kMostTries; ++tries) {
    std::this_thread::sleep_for(std::chrono::microseconds(tries));
    const std::lock_guard lock(process.mutex);
    const Freeze freeze(process);
    if (process.has_ended() || (process.link()->shim_changes() % 2 == 0 && !process.is_stalled() &&
                                process.settle() && step())) {
      return;
    }
    process.pause_changes(true);
  }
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

// What it misses, because the map would not keep still, the survey finds.
void adopt_all_memory(Process& process, pid_t pid) {
  constexpr uint64_t kPagesAtOnce = 16384;
  std::vector<MemoryArea> areas;
  when_steady(process, [&] {
    areas = adoptable_among(process, read_areas(pid));
    std::erase_if(areas, [&](MemoryArea& area) {
      return !refresh_area(area, pid) ||
             process.userfault().register_range(area.start, area.end - area.start,
                                                kernel::kProcessModes) != 0;
    });
    return true;
  });
  for (const MemoryArea& area : areas) {
    const KeyRange range = searched_part(process, area.start, area.end, area.anonymous_bytes);
    for (PageKey key = range.first; key < range.end && area.anonymous_bytes > 0;
         key += kPagesAtOnce) {
      when_steady(process, [&] {
        return adopt_pages(process, {key, std::min(range.end, key + kPagesAtOnce)});
      });
    }
  }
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
    const KeyRange range = searched_part(process, area.start, area.end, area.anonymous_bytes);
    const uint64_t before = known_bytes(process, range);
    if (!adopt_pages(process, range)) {
      return Scan::kBusy;
    }
    scan = known_bytes(process, range) > before ? Scan::kFoundSome : scan;
  }
  return scan;
}

}  // namespace mpager

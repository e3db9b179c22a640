#include "userspace/process/young_memory.hpp"

#include <map>

#include "userspace/process/processes.hpp"
#include "userspace/process/raw_memory.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLeastAmpleBudget = 128 * kMiB;
// An adopted area may never merge with its neighbour, and the kernel limits their number.
constexpr uint32_t kMostAreasAdopted = 2048;

}  // namespace

// All that may be young together fits in the room that is left, even if it is touched at once.
void allow_young_memory(Process& process) {
  AgentLink& link = *process.link();
  const PagerProgress now = process.table().progress();
  const uint64_t budget = now.ceiling_pages * kPageBytes;
  const bool is_allowed =
      budget >= kLeastAmpleBudget && now.total_pages < now.ceiling_pages / 2 &&
      process.young_areas_adopted < kMostAreasAdopted &&
      (link.has_agent() ? link.page_map() != nullptr : static_cast<bool>(PageMap(link.pid())));
  const uint64_t share =
      budget / 4 / std::max<size_t>(1, process.processes().pager().spaces.count());
  link.set_most_young_bytes(is_allowed ? std::min(share, protocol::YoungRange::kMostBytes) : 0);
}

// Raw calls may have changed what lies there, so it asks the kernel. It takes whole areas, since
// mremap refuses a range that is split.
bool adopt_young_memory(Process& process) {
  allow_young_memory(process);
  const std::span entries = process.link()->young_ranges();
  std::vector<protocol::YoungRange> ranges(entries.begin(), entries.end());
  std::map<uint64_t, uint64_t> areas;
  for (const protocol::YoungRange range : ranges) {
    const auto after = areas.upper_bound(range.start());
    if (range.bytes() > 0 && (after == areas.begin() || std::prev(after)->second < range.end())) {
      for (const MemoryArea& area :
           anonymous_areas_in(process.link()->pid(), range.start(), range.end())) {
        areas[area.start] = area.end;
      }
    }
  }
  for (const auto& [start, end] : areas) {
    ++process.young_areas_adopted;
    if (end <= protocol::kAddressLimit && !process.is_private_page(start) &&
        !adopt_range(process, start, end)) {
      return false;
    }
  }
  bool is_done = true;
  for (size_t index = 0; index < ranges.size(); ++index) {
    // The heap's range may have grown meanwhile.
    is_done &=
        ranges[index].bytes() == 0 || entries[index].compare_exchange_strong(ranges[index], {});
  }
  return is_done;
}

uint64_t try_adopting_young_memory(Process& process) {
  const std::lock_guard lock(process.mutex);
  const AgentLink* const link = process.link();
  if (link == nullptr) {
    return 0;
  }
  allow_young_memory(process);
  if (link->young_bytes() == 0) {
    return 0;
  }
  const Freeze freeze(process);
  if (link->shim_changes() % 2 == 0 && !process.is_stalled() && process.settle()) {
    adopt_young_memory(process);
  }
  return link->young_bytes();
}

}  // namespace mpager

#include "userspace/process/bringing_back.hpp"

#include "userspace/pager/inline_servers.hpp"
#include "userspace/process/raw_memory.hpp"

namespace mpager {
namespace {

// Beyond this a mapping is a reservation, whose page tables would be large.
constexpr uint64_t kLargestAreaFilled = 1024 * kMiB;

void serve(InlineServers& servers, uint64_t address, bool is_write, bool is_protected = false) {
  if (const InlineServers::Failure failure = servers.serve(address, is_write, is_protected);
      failure.error != 0) {
    throw Error(failure.reason);
  }
}

// The pages that the program has touched, and that are out. The others now count as stuck.
std::vector<uint64_t> find_missing(PageTable& table, const Space& space, KeyRange range) {
  std::vector<uint64_t> missing;
  const auto lock = table.lock();
  for (const PageId id : table.pages_in(range)) {
    const Page& page = table[id];
    if (page.state == PageState::kMapped) {
      table.mark_stuck(id);
    } else if (!page.is_in_program() &&
               !(page.state == PageState::kZero &&
                 space.process->mapped_ahead.contains(address_of(page.key)))) {
      missing.push_back(address_of(page.key));
    }
  }
  table.set_allowance(missing.size());
  return missing;
}

// Calls `finish` under the space's lock, once none is missing.
template <typename Finish>
void bring_back(Pager& pager, Space& space, KeyRange range, Finish finish) {
  PageTable& table = pager.parts().table;
  InlineServers servers(pager.parts(), space, 1);
  for (std::vector<uint64_t> missing;; std::this_thread::yield()) {
    for (const uint64_t address : std::exchange(missing, {})) {
      serve(servers, address, false);
    }
    const std::lock_guard space_lock(space.mutex);
    const bool is_gone = pager.spaces().end_if_gone(space);
    space.process->kept.set(address_of(range.first), address_of(range.end), true);
    if (is_gone) {
      const auto lock = table.lock();
      table.set_allowance(0);
      return;
    }
    if (!space.stalled_parker && space.changes.settle()) {
      missing = find_missing(table, space, range);
      if (missing.empty()) {
        finish();
        return;
      }
    }
  }
}

// A part may belong to the program's userfaultfd already, and some kernels let any unregister it.
void unwatch_own_parts(const Userfault& faults, KeyRange range) {
  const uint64_t bytes = range.pages() * kPageBytes;
  const int error = faults.watch(address_of(range.first), bytes, kernel::kProcessModes);
  if (error == 0) {
    faults.unwatch(address_of(range.first), bytes);
  } else if (error == EBUSY && range.pages() > 1) {
    const PageKey middle = range.first + range.pages() / 2;
    unwatch_own_parts(faults, {range.first, middle});
    unwatch_own_parts(faults, {middle, range.end});
  }
}

// The program expects faults where it has never been. Evicting tells which pages that were mapped
// ahead are still zeros.
void evict_all(Pager& pager, KeyRange range) {
  constexpr int kMostTries = 100;
  PageTable& table = pager.parts().table;
  for (int tries = 0; tries < kMostTries && range.first < range.end; ++tries) {
    auto lock = table.lock();
    bool has_mapped = false;
    for (const PageId id : table.pages_in(range)) {
      table.unshare(id);
      has_mapped |= table[id].state == PageState::kMapped;
    }
    lock.unlock();
    if (!has_mapped) {
      return;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(20 * tries));
    pager.parts().reclaimer.evict(range);
  }
}

}  // namespace

void bring_in(Pager& pager, Space& space, uint64_t address, bool is_for_writing) {
  if (address / kPageBytes >= kPagesInSpace || space.own_pages.contains(address)) {
    return;
  }
  InlineServers servers(pager.parts(), space, 1);
  serve(servers, address, is_for_writing);
  if (is_for_writing) {
    serve(servers, address, true, true);
  }
}

void bring_back_all(Pager& pager, Space& space) {
  bring_back(pager, space, KeyRange::whole(space.id), [] {});
}

void fill_holes(Pager& pager, Space& space, pid_t pid) {
  PageTable& table = pager.parts().table;
  const SteadyAreas steady(space, pid);  // a stopped thread may stay in its change
  for (const MemoryArea& area : steady.areas()) {
    const Userfault& faults = *space.memory->faults();
    if (!area.is_anonymous || !area.is_watched() || space.own_pages.contains(area.start) ||
        area.end - area.start > kLargestAreaFilled || area.permissions.starts_with('-') ||
        faults.watch(area.start, area.end - area.start, kernel::kProcessModes) != 0) {
      continue;
    }
    const auto lock = table.lock();
    uint64_t start = area.start;
    for (const PageId id : table.pages_in(KeyRange::of(space.id, area.start, area.end))) {
      const uint64_t end = address_of(table[id].key);
      if (start < end) {
        faults.map_zero_pages(start, end - start);
      }
      start = end + kPageBytes;
    }
    faults.map_zero_pages(start, area.end - start);
  }
}

void release(Pager& pager, Space& space, uint64_t address, uint64_t bytes) {
  const KeyRange range = KeyRange::of(space.id, address, address + bytes);
  if (range.first >= range.end || (address < space.own_pages.start + space.own_pages.bytes &&
                                   space.own_pages.start < address + bytes)) {
    return;
  }
  std::unique_lock lock(space.mutex);
  const AddressRanges ahead = space.process->mapped_ahead;
  lock.unlock();
  ahead.for_each([&](uint64_t start, uint64_t end) {
    evict_all(pager,
              KeyRange::of(space.id, std::max(start, address), std::min(end, address + bytes)));
  });
  bring_back(pager, space, range, [&] {
    unwatch_own_parts(*space.memory->faults(), range);
    space.process->kept.set(address, address + bytes, false);
    space.process->mapped_ahead.set(address, address + bytes, false);
    const auto table_lock = pager.parts().table.lock();
    pager.parts().table.forget(range);
  });
}

}  // namespace mpager

#include "userspace/process/bringing_back.hpp"

#include <thread>

#include "userspace/pager/fault/inline_servers.hpp"
#include "userspace/process/processes.hpp"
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

// The pages that the program has touched, and that are out. The others now count as unevictable.
std::vector<PageView> find_missing(const Process& process, KeyRange range) {
  process.table().keep(range);
  std::vector<PageView> missing =
      process.table().pages_in(range, [](PageState state) { return !is_in_program(state); });
  std::erase_if(missing, [&](const PageView& page) {
    return page.state == PageState::kZero && process.mapped_ahead.contains(address_of(page.key));
  });
  process.table().set_overdraft(missing.size());
  return missing;
}

// Calls `finish` under the process's lock, once none is missing.
template <typename Finish>
void bring_back(Process& process, KeyRange range, Finish finish) {
  const PagerParts& pager = process.processes().pager();
  InlineServers servers(pager, process, 1);
  for (std::vector<PageView> missing;; std::this_thread::yield()) {
    for (const PageView& page : std::exchange(missing, {})) {
      serve(servers, address_of(page.key), false);
    }
    const std::lock_guard lock(process.mutex);
    process.kept.set(range.address(), address_of(range.end), true);
    if (pager.spaces.end_if_gone(process)) {
      pager.table.set_overdraft(0);
      return;
    }
    if (!process.is_stalled() && process.settle()) {
      missing = find_missing(process, range);
      if (missing.empty()) {
        finish();
        return;
      }
    }
  }
}

// A part may belong to the program's userfaultfd already, and some kernels let any unregister it.
void unregister_own_parts(const Userfault& faults, KeyRange range) {
  const int error = faults.register_range(range.address(), range.bytes(), kernel::kProcessModes);
  if (error == 0) {
    faults.unregister_range(range.address(), range.bytes());
  } else if (error == EBUSY && range.pages() > 1) {
    const PageKey middle = range.first + range.pages() / 2;
    unregister_own_parts(faults, {range.first, middle});
    unregister_own_parts(faults, {middle, range.end});
  }
}

// The program expects faults where it has never been. Evicting tells which pages that were mapped
// ahead are still zeros.
void evict_all(const PagerParts& pager, KeyRange range) {
  constexpr int kMostTries = 100;
  for (int tries = 0; tries < kMostTries && range.first < range.end; ++tries) {
    bool has_mapped = false;
    for (const PageView& page : pager.table.pages_in(range)) {
      pager.table.unshare(page.key);
      has_mapped |= page.state == PageState::kMapped || is_shared(page.state);
    }
    if (!has_mapped) {
      return;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(20 * tries));
    pager.reclaimer.evict(range);
  }
}

}  // namespace

void bring_in(Process& process, uint64_t address, bool is_for_writing) {
  if (address / kPageBytes >= kPagesInSpace || process.is_private_page(address)) {
    return;
  }
  InlineServers servers(process.processes().pager(), process, 1);
  serve(servers, address, is_for_writing);
  if (is_for_writing) {
    serve(servers, address, true, true);
  }
}

void bring_back_all(Process& process) {
  bring_back(process, KeyRange::whole(process.id()), [] {});
}

void fill_holes(Process& process, pid_t pid) {
  const SteadyAreas steady(process, pid);  // a stopped thread may stay in its change
  for (const MemoryArea& area : steady.areas()) {
    const Userfault& faults = process.userfault();
    if (!area.is_anonymous || !area.is_watched() || process.is_private_page(area.start) ||
        area.end - area.start > kLargestAreaFilled || area.permissions.starts_with('-') ||
        faults.register_range(area.start, area.end - area.start, kernel::kProcessModes) != 0) {
      continue;
    }
    uint64_t start = area.start;
    for (const PageView& page : process.table().pages_in(process.keys(area.start, area.end))) {
      const uint64_t end = address_of(page.key);
      if (start < end) {
        faults.map_zero_pages(start, end - start);
      }
      start = end + kPageBytes;
    }
    faults.map_zero_pages(start, area.end - start);
  }
}

void release(Process& process, uint64_t address, uint64_t bytes) {
  const KeyRange range = process.keys(address, address + bytes);
  if (range.first >= range.end || process.is_private_page(address) ||
      process.private_start() - address < bytes) {
    return;
  }
  std::unique_lock lock(process.mutex);
  const AddressRanges ahead = process.mapped_ahead;
  lock.unlock();
  ahead.for_each([&](uint64_t start, uint64_t end) {
    evict_all(process.processes().pager(),
              process.keys(std::max(start, address), std::min(end, address + bytes)));
  });
  bring_back(process, range, [&] {
    unregister_own_parts(process.userfault(), range);
    process.kept.set(address, address + bytes, false);
    process.mapped_ahead.set(address, address + bytes, false);
    process.table().forget(range);
  });
}

}  // namespace mpager

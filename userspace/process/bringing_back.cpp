#include "userspace/process/bringing_back.hpp"

#include <fmt/format.h>

#include <set>
#include <thread>

#include "common/base/timeout.hpp"
#include "userspace/pager/fault/inline_servers.hpp"
#include "userspace/process/processes.hpp"
#include "userspace/process/raw_memory.hpp"

namespace mpager {
namespace {

// Beyond this a mapping is a reservation, whose page tables would be large.
constexpr uint64_t kLargestAreaFilled = 1024 * kMiB;
constexpr size_t kPagesInBatch = 256;
constexpr std::chrono::seconds kLongestUnrest{10};
constexpr std::chrono::microseconds kPauseForUnrest{200};

void serve(InlineServers& servers, uint64_t address, bool is_write, bool is_protected = false) {
  if (const InlineServers::Failure failure = servers.serve(address, is_write, is_protected);
      failure.error != 0) {
    throw StaysOut(failure.reason);
  }
}

bool is_out(PageState state) { return !is_in_program(state); }
bool is_out_with_contents(PageState state) { return is_out(state) && state != PageState::kZero; }

void read_ahead(InlineServers& servers, std::span<const PageView> pages) {
  for (size_t first = 0, end = 1; first < pages.size(); first = end++) {
    while (end < pages.size() && pages[end].key - pages[end - 1].key < kPagesInBatch) {
      ++end;
    }
    servers.read_ahead({pages[first].key, pages[end - 1].key + 1});
  }
}

// One batch is read while the one before it is installed.
void serve_all(InlineServers& servers, PageTable& table, std::span<const PageView> pages) {
  for (std::span<const PageView> due; !due.empty() || !pages.empty();) {
    const std::span next = pages.first(std::min(pages.size(), kPagesInBatch));
    pages = pages.subspan(next.size());
    read_ahead(servers, next);
    for (const PageView& page : std::exchange(due, next)) {
      // Most have come in with a neighbour.
      if (!table.pages_in(KeyRange::page(page.key), is_out).empty()) {
        serve(servers, address_of(page.key), false);
      }
    }
  }
}

// The pages that the program has touched, and that are out. The others now count as unevictable.
std::vector<PageView> find_missing(const Process& process, KeyRange range) {
  process.table().keep(range);
  std::vector<PageView> missing = process.table().pages_in(range, is_out);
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

// The records are right only while no park is under way and no event is due.
std::vector<PageView> await_list_of_missing(Process& process) {
  const PagerParts& pager = process.processes().pager();
  for (Timeout timeout(kLongestUnrest);; std::this_thread::sleep_for(kPauseForUnrest)) {
    const std::lock_guard lock(process.mutex);
    if (pager.spaces.end_if_gone(process)) {
      return {};
    }
    if (pager.evictor.resume(process) && process.settle()) {
      return pager.table.pages_in(KeyRange::whole(process.id()), is_out_with_contents);
    }
    if (timeout.has_run_out()) {
      throw StaysOut(fmt::format("the {} of process {} is stopped, or its memory map never rests",
                                 protocol::kAgentName, process.nearest_pid()));
    }
  }
}

void bring_back_contents(Process& process) {
  std::optional<InlineServers> servers;
  for (std::vector<PageView> missing; !(missing = await_list_of_missing(process)).empty();) {
    if (!servers) {
      servers.emplace(process.processes().pager(), process, 1);
    }
    serve_all(*servers, process.table(), missing);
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

// The kernel installs no page while a fork is unreported, so a child that lacks pages is listed
// before its parent is whole.
void bring_back_everything(const Processes& processes) {
  std::set<std::shared_ptr<Process>> whole;
  for (bool has_found_new = true; std::exchange(has_found_new, false);) {
    for (const std::shared_ptr<Process>& process : processes.all()) {
      if (whole.insert(process).second) {
        bring_back_contents(*process);
        has_found_new = true;
      }
    }
  }
}

uint64_t bytes_to_bring_back(const Process& process) {
  return kPageBytes *
         process.table().pages_in(KeyRange::whole(process.id()), is_out_with_contents).size();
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

#include "userspace/pager/fault_service.hpp"

#include <cstring>

namespace mpager {
namespace {

constexpr uint64_t kLongestZeroRun = 256;

}  // namespace

FaultService::FaultService(PageTable& table, Reader& reader, const Reclaimer& reclaimer,
                           bool prefetches)
    : table_(table),
      reader_(reader),
      reclaimer_(reclaimer),
      prefetches_(prefetches),
      zeros_(Mapping::anonymous(kLongestZeroRun * kPageBytes)),
      gathered_(Mapping::anonymous(Sweeps::kLongestRun * kPageBytes)) {}

FaultService::Answer FaultService::serve(Space& space, uint64_t address, uint64_t since_ns) {
  const PageKey key = key_of(space.id, address);
  const Answer try_again{.range = {key, key + 1}};
  if (address == space.token_address) [[unlikely]] {
    install_token(space);
    return try_again;
  }
  TableLock lock = table_.lock();
  const PageId id = table_.find(key);
  const PageState state = id == kNoPage ? PageState::kFree : PageState{table_[id].state};
  if (state == PageState::kMapped || state == PageState::kStuck) {
    // Another thread's fault brought it in, or else a discard has taken it away.
    lock.unlock();
    install(space, {key}, zeros_.data(), true);
    return try_again;
  }
  const bool needs_room = state == PageState::kFree || (state != PageState::kReading &&
                                                        !table_.cache().is_only_parked(table_[id]));
  if (needs_room && table_.room() == 0 && !reclaimer_.may_overdraw()) {
    return try_again;
  }
  if (state == PageState::kFree) {
    return fill_with_zeros(space, key, lock);
  }
  if (table_.cache().contents(table_[id]) != nullptr) {
    return map_from_frames(space, key, lock);
  }
  await_read(id, since_ns);
  return {.wakes = false};
}

void FaultService::install_token(Space& space) {
  std::memset(gathered_.data(), 0, kPageBytes);
  std::memcpy(gathered_.data(), &space.token, sizeof space.token);
  install(space, {key_of(space.id, space.token_address)}, gathered_.data(), true);
}

FaultService::Answer FaultService::fill_with_zeros(Space& space, PageKey key, TableLock& lock) {
  if (number_of(key) >= kPagesInSpace) {
    throw Error("the program uses addresses above 2^48, which mpager cannot manage");
  }
  const Run run = first_touch_run(key);
  table_.promise(run.length);
  lock.unlock();
  const KeyRange installed = install(space, run, zeros_.data(), true);
  lock.lock();
  table_.end_promise(run.length);
  if (installed.pages() == 0) {
    return {.range = {key, key + 1}};
  }
  const Run mapped = run.limited_to(installed);
  for (uint64_t step = 0; step < mapped.length; ++step) {
    table_.add_mapped(mapped.at(step));
  }
  ++table_.counters().first_touch_faults;
  return {.cost = Cost::kFirstTouch, .range = run.range()};
}

// As long as the stretch of touched pages behind the fault, so at most half of it is wasted.
FaultService::Run FaultService::first_touch_run(PageKey key) const {
  const auto is_known = [this](PageKey other) { return table_.find(other) != kNoPage; };
  Run run{.start = key, .is_falling = !is_known(key - 1)};
  const Run behind{.start = key, .is_falling = !run.is_falling};
  const uint64_t longest =
      std::min({kLongestZeroRun, table_.room() / 2, run.is_falling ? number_of(key) : UINT64_MAX});
  while (run.length < longest && is_known(behind.at(run.length)) &&
         is_known(behind.at(run.length + 1)) && !is_known(run.at(run.length))) {
    ++run.length;
  }
  return run;
}

FaultService::Answer FaultService::map_from_frames(Space& space, PageKey key, TableLock& lock) {
  const PageId wanted = table_.find(key);
  const bool was_read_for_it = table_[wanted].is_announced;
  const bool was_prefetched = table_[wanted].prefetched_by != PrefetchSource::kNone;
  Sweeps::Sweep& sweep = space.sweeps.follow(key);
  table_.counters().prefetch_used += std::exchange(sweep.unconfirmed, 0);
  const Run run = gather_contents(sweep, key);
  const uint64_t promised = table_.cache().is_only_parked(table_[wanted]) ? 0 : 1;
  table_.promise(promised);
  lock.unlock();
  const KeyRange installed = install(space, run, gathered_.data(), false);
  lock.lock();
  table_.end_promise(promised);
  sweep.mapped = installed;
  if (installed.pages() == 0) {
    return {.range = {key, key + 1}};
  }
  const Run mapped = run.limited_to(installed);
  for (uint64_t step = 0; step < mapped.length; ++step) {
    table_.mark_mapped(table_.find(mapped.at(step)));
  }
  // Only now, or a page that was evicted during the install could be read ahead.
  for (uint64_t step = 0; step < mapped.length; ++step) {
    if (note_use(table_.find(mapped.at(step)))) {
      table_.counters().prefetch_used += mapped.at(step) == key ? 1 : 0;
      sweep.unconfirmed += mapped.at(step) == key ? 0 : 1;
    }
  }
  table_.counters().soft_faults += was_read_for_it ? 0 : 1;
  return {.cost = was_read_for_it || was_prefetched ? Cost::kHard : Cost::kSoft,
          .range = run.range()};
}

// Copied out, because the frames may be evicted once the table's lock is released.
FaultService::Run FaultService::gather_contents(const Sweeps::Sweep& sweep, PageKey key) {
  Run run{.start = key, .is_falling = sweep.is_falling};
  const uint64_t longest =
      prefetches_ ? std::min<uint64_t>(sweep.run_length(), table_.budget().held / 2) : 1;
  std::array<const std::byte*, Sweeps::kLongestRun> contents;
  contents[0] = table_.cache().contents(table_[table_.find(key)]);
  for (; run.length < longest; ++run.length) {
    const PageId id = table_.find(run.at(run.length));
    if (id == kNoPage || !table_.cache().is_only_parked(table_[id])) {
      break;
    }
    contents[run.length] = table_.cache().contents(table_[id]);
  }
  for (uint64_t step = 0; step < run.length; ++step) {
    std::memcpy(gathered_.data() + (run.at(step) - run.range().first) * kPageBytes, contents[step],
                kPageBytes);
  }
  return run;
}

void FaultService::await_read(PageId id, uint64_t since_ns) {
  const Page& page = table_[id];
  if (page.state == PageState::kStored) {
    ++table_.counters().hard_faults;
    reader_.fetch(id, since_ns);
    if (prefetches_) {
      reader_.prefetch(table_.prefetcher().on_miss(page.key), space_of(page.key));
    }
    return;
  }
  uint64_t& wanted_since_ns = table_.cache().frames()[page.frame].wanted_since_ns;
  if (wanted_since_ns == 0) {
    ++table_.counters().hard_faults;
    wanted_since_ns = since_ns;
    table_.counters().prefetch_used += note_use(id) ? 1 : 0;
  }
}

// Returns whether the page had been prefetched.
bool FaultService::note_use(PageId id) {
  const PrefetchSource source = table_.claim_prefetched(id);
  if (source == PrefetchSource::kNone) {
    return false;
  }
  const PageKey key = table_[id].key;
  reader_.prefetch(table_.prefetcher().on_use(key, source), space_of(key));
  return true;
}

KeyRange FaultService::install(Space& space, Run run, const std::byte* contents,
                               bool may_be_present) {
  const PageKey contents_start = run.range().first;
  while (true) {
    const PageKey first = run.range().first;
    const Userfault::Copied copied =
        space.userfault.copy(address_of(first), contents + (first - contents_start) * kPageBytes,
                             run.length * kPageBytes);
    if (space.parker) {
      space.parker->pause_changes(copied.error == EAGAIN);
    }
    if (copied.error == 0 || copied.error == EAGAIN || copied.error == ESRCH) {
      return {first, first + copied.bytes / kPageBytes};
    }
    if (run.length == 1) {
      if (copied.error == EEXIST && !may_be_present) {
        throw Error("an evicted page was replaced without the pager's knowledge");
      }
      return {};
    }
    run.length /= 2;  // it may have run past the end of the mapping
  }
}

}  // namespace mpager

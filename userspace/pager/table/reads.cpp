// The transitions that read pages from the store, on demand and ahead of it.
#include <cstring>

#include "userspace/pager/table/table_lock.hpp"

namespace mpager {
namespace {

// Starting and checking this many reads takes longer than waking another handler to do it.
constexpr size_t kPagesWorthAnotherCore = 32;
constexpr uint64_t kPagesAround = 16;
constexpr size_t kMostLatecomers = 8192;
constexpr uint32_t kLeastEvictionsAway = 256;
constexpr uint32_t kPartAway = 16;

}  // namespace

FaultPlan::Need PageTable::await_read(PageId id, const Fault& fault, Reads& reads) {
  const bool is_fetch = pages_[id].state == PageState::kStored;
  if (is_fetch && floor_) {
    note_if_latecomer(id);
  }
  const FrameId frame_id = is_fetch ? begin_read(id, false) : pages_[id].frame;
  Frame& frame = contents_.frames[frame_id];
  if (frame.wanted_since_ns != 0) {
    return FaultPlan::Need::kNone;
  }
  frame.wanted_since_ns = fault.since_ns;
  frame.is_wanted_for_write = fault.is_write;
  PageIo read = contents_.transfer_of(frame_id);
  read.is_in_crowd = fault.is_in_crowd;
  ++counters_.hard_faults;
  counters_.disk_faults += is_slow(read) ? 1 : 0;
  if (!is_fetch) {
    counters_.prefetch_used += note_use(id, true, reads) ? 1 : 0;
    return FaultPlan::Need::kFirstUse;
  }
  frame.is_fetched = true;
  ++reads.fetches;
  reads.last_fetch_ns = fault.since_ns;
  reads.asked.push_back(read);
  if (reads.prefetches) {
    prefetch(prefetcher_.on_miss(fault.key), space_of(fault.key), false, reads);
    if (reads_around_ && floor_ && room() > 2 * budget_.reserve && is_slow(read)) {
      read_around(fault.key, reads);
    }
  }
  return FaultPlan::Need::kMiss;
}

// A page that stayed away about as long as the others is still among the coldest. In a burst,
// though, it is more likely the start of a new working set.
void PageTable::note_if_latecomer(PageId id) {
  const uint32_t evictions_since =
      static_cast<uint32_t>(counters_.evictions) - pages_[id].evicted_at;
  if (!reads_around_ && latecomers_.size() < kMostLatecomers &&
      evictions_since > std::max(kLeastEvictionsAway, contents_.slots.in_use() / kPartAway)) {
    latecomers_.push_back(id);
  }
}

void PageTable::set_reading_around(bool is_on) {
  const Lock lock(*this);
  reads_around_ = is_on;
}

void PageTable::read_around(PageKey key, Reads& reads) {
  const PageKey first = key - key % kPagesAround;
  for (PageKey other = first; other < first + kPagesAround; ++other) {
    prefetch(other, Prefetcher::guess(Prefetcher::kPolicy, 0, 1), false, reads);
  }
}

FrameId PageTable::begin_read(PageId id, bool is_ahead) {
  const uint32_t evictions_since =
      static_cast<uint32_t>(counters_.evictions) - pages_[id].evicted_at;
  leave_store(id);
  const FrameId frame = contents_.begin_read(id);
  // Smaller differences in RAM are taken for chance.
  contents_.frames[frame].pages_short = static_cast<uint32_t>(
      std::min<uint64_t>(evictions_since, contents_.slots.in_use()) + capacity_ / 8 + 1);
  pages_[id].state = PageState::kReading;
  pages_[id].is_prefetched = is_ahead;
  ++counters_.pages_read;
  counters_.prefetched += is_ahead ? 1 : 0;
  note_peaks();
  return frame;
}

bool PageTable::is_slow(const PageIo& read) const {
  return read.place.file != nullptr ? read.place.file->is_direct() : store_.is_slow(read.slot);
}

void PageTable::finish_reads(const Completions& done, std::span<const Checksum> checksums,
                             Reads& reads, std::vector<Arrival>& arrivals) {
  const Lock lock(*this);
  counters_.reads += done.traffic.reads;
  counters_.pages_decompressed += done.traffic.pages_decompressed;
  for (size_t index = 0; index < done.entries.size(); ++index) {
    const FrameId frame_id{done.entries[index].page.tag};
    const Frame frame = contents_.frames[frame_id];
    const PageId id = frame.owner;
    int error = done.entries[index].error;
    // A mapped file's page has nothing to be checked against, and may have changed.
    if (error == 0 && is_file_slot(frame.transfer_slot)) {
      contents_.slots.mark_written(frame.transfer_slot, {});
    } else if (error == 0 && contents_.slots.checksum(frame.transfer_slot) != checksums[index]) {
      error = EBADMSG;
    }
    if (error != 0 && id != kNoPage) {
      contents_.leave_frame(pages_[id]);
      enter_store(id);
    }
    contents_.end_transfer(frame_id);
    counters_.store_errors += error != 0 ? 1 : 0;
    reads.fetches -= frame.is_fetched;
    if (id == kNoPage) {
      continue;  // it has been dropped since
    }
    Page& page = pages_[id];
    const bool is_wanted = frame.wanted_since_ns != 0;
    if (error == 0) {
      if (done.entries[index].holds_ram) {
        contents_.release(std::exchange(page.slot, Slot::kNone));
      }
      page.state = PageState::kParked;
      page.is_announced = is_wanted;
      engine_.admit(id, renew(id), is_wanted, is_wanted ? 0 : MPAGER_REQUEST_PREFETCHED);
    }
    if (is_wanted) {
      prefetcher_.note_source(done.entries[index].holds_ram);
      arrivals.push_back(
          {{page.key, frame.wanted_since_ns, frame.is_wanted_for_write != 0}, error});
    }
  }
  contents_.note_store_ram(store_.usage().ram);
}

// Returns whether the page had been prefetched.
bool PageTable::note_use(PageId id, bool is_sure, Reads& reads) {
  Page& page = pages_[id];
  const bool was_prefetched = page.is_prefetched;
  page.is_prefetched = false;
  if (was_prefetched && reads.prefetches) {
    const std::span wishes = prefetcher_.on_use(page.key, is_sure);
    prefetch(wishes, space_of(page.key), wishes.size() >= kPagesWorthAnotherCore, reads);
  }
  return was_prefetched;
}

void PageTable::prefetch(std::span<const uint64_t> wishes, SpaceId space, bool are_many,
                         Reads& reads) {
  for (const PageKey key : wishes) {
    if (space_of(key) == space && prefetch(key, std::nullopt, are_many, reads) == Fetch::kNoRoom) {
      return;
    }
  }
}

PageTable::Fetch PageTable::prefetch(PageKey key, std::optional<Prefetcher::Guess> guess,
                                     bool is_one_of_many, Reads& reads) {
  if (budget_.is_tight(room()) || reads.asked.size() >= Channel::kMostPages) {
    return Fetch::kNoRoom;
  }
  const PageId id = find_or_add_stored(key);
  if (id == kNoPage || pages_[id].state != PageState::kStored || !contents_.is_clean(pages_[id]) ||
      claims_.contains(key)) {
    return Fetch::kNeedless;
  }
  const FrameId frame = begin_read(id, true);
  const PageIo read = contents_.transfer_of(frame);
  const bool may_defer = reads.deferral == Reads::Deferral::kAlways ||
                         (reads.deferral == Reads::Deferral::kWhenMany && is_one_of_many);
  if (may_defer && is_slow(read)) {
    reads.has_deferred |= deferred_reads_.is_empty();
    deferred_reads_.push(frame);
  } else {
    reads.asked.push_back(read);
  }
  prefetcher_.on_read(key, guess);
  return Fetch::kStarted;
}

PageKey PageTable::read_ahead(KeyRange range, Reads& reads) {
  const Lock lock(*this);
  while (range.first < range.end &&
         prefetch(range.first, std::nullopt, true, reads) != Fetch::kNoRoom) {
    ++range.first;
  }
  return range.first;
}

PageTable::Fetch PageTable::fetch(PageKey key, Prefetcher::Guess guess, Reads& reads) {
  const Lock lock(*this);
  return prefetch(key, guess, true, reads);
}

uint32_t PageTable::prefetch_lead(Prefetcher::Kind kind, uint32_t run) {
  const Lock lock(*this);
  return prefetcher_.lead(kind, run);
}

PageTable::Peek PageTable::peek(PageKey key, size_t offset, std::span<uint64_t> words) {
  const Lock lock(*this);
  const PageId id = index_.find(key);
  if (const std::byte* contents = id == kNoPage ? nullptr : contents_.of(pages_[id])) {
    std::memcpy(words.data(), contents + offset, words.size_bytes());
    return Peek::kDone;
  }
  return id != kNoPage && is_in_program(pages_[id].state) ? Peek::kInProgram : Peek::kAbsent;
}

void PageTable::take_deferred_reads(Reads& reads) {
  const Lock lock(*this);
  while (const std::optional<PageId> wish = engine_.take_wish()) {
    // This thread has no space's lock, so it must add no record.
    if (*wish < pages_.page_limit() && index_.find(pages_[*wish].key) == *wish) {
      prefetch(pages_[*wish].key, Prefetcher::guess(Prefetcher::kPolicy, 0, 1), false, reads);
    }
  }
  while (!deferred_reads_.is_empty()) {
    reads.asked.push_back(contents_.transfer_of(deferred_reads_.pop()));
    reads.asked.back().is_urgent = false;  // it was read ahead, whoever wants it by now
  }
}

}  // namespace mpager

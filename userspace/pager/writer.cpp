#include "userspace/pager/writer.hpp"

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr uint32_t kQueueDepth = 64;
// Frames are freed a round at a time, so long rounds would keep faults waiting.
constexpr uint32_t kPagesPerRound = 256;
constexpr uint32_t kSpillsPerRound = 128;
// A page that shrinks less than this is not worth the tiered store's RAM.
constexpr size_t kWorthPackingBytes = kPageBytes * 5 / 8;

}  // namespace

Writer::Writer(PageTable& table, const Checksummer& checksum, OnError on_error)
    : table_(table),
      cache_(table.cache()),
      checksum_(checksum),
      on_error_(on_error),
      io_(kQueueDepth, IoQueue::Style::kBackground),
      spills_(Mapping::anonymous(kSpillsPerRound * kPageBytes)) {}

void Writer::run() {
  TableLock lock = table_.lock();
  while (true) {
    work_.wait(lock, [this] { return is_stopping_ || has_work() || !io_.is_idle(); });
    if (is_stopping_) {
      return;
    }
    round_.clear();
    const bool spills = must_spill();
    spills ? take_spills(lock) : take_queued_frames(lock);
    StoreFile* const store = cache_.store();
    const uint64_t store_pages = cache_.slots().extent();
    const bool can_only_wait = round_.empty() && (io_.room() == 0 || !cache_.has_writes());
    lock.unlock();
    if (std::ranges::any_of(round_, [&](Transfer* taken) { return taken->first.file == store; })) {
      store->preallocate(store_pages * kPageBytes);
    }
    // Waiting keeps two writes to one place of a mapped file in order, and frees the spill buffer.
    write_round(spills || home_writes_taken_ != home_writes_ended_, can_only_wait);
    lock.lock();
    home_writes_ended_ = home_writes_taken_;
    progress_.notify_all();
  }
}

void Writer::stop() {
  const auto lock = table_.lock();
  is_stopping_ = true;
  work_.notify_one();
}

void Writer::await_progress(TableLock& table_lock) {
  poke();
  progress_.wait_for(table_lock, std::chrono::milliseconds(10));
}

void Writer::await_home_writes(TableLock& table_lock) {
  for (const uint64_t queued = cache_.home_writes_queued(); home_writes_ended_ < queued;) {
    await_progress(table_lock);
  }
}

// The second test is for a budget that has shrunk, and left the frames full of holes.
bool Writer::must_spill() const {
  const PackedPages& packed = cache_.packed();
  if (cache_.kind() != StoreKind::kTiered || spills_fail_ || packed.pages() == 0) {
    return false;
  }
  const uint64_t limit = table_.packed_limit(table_.budget());
  return packed.frames_filled() > limit || packed.frames() > limit + limit / 4;
}

void Writer::take_queued_frames(TableLock& lock) {
  for (uint32_t pages = 0; pages < kPagesPerRound && io_.room() > 0 && !must_spill(); ++pages) {
    const FrameId frame = cache_.next_write();
    if (frame == FrameId::kNone) {
      break;
    }
    const Slot slot = cache_.frames()[frame].transfer_slot;
    const Place place = cache_.frames()[frame].place;
    if (is_home(slot) &&
        std::ranges::any_of(round_, [&](Transfer* taken) { return taken->covers(place); })) {
      break;
    }
    cache_.take_next_write();
    home_writes_taken_ += is_home(slot) ? 1 : 0;
    if (cache_.may_pack(slot) && try_packing(frame, lock)) {
      continue;
    }
    if (cache_.slots().is_written(slot)) {
      cache_.end_write(frame);
    } else if (place.file != nullptr) {
      add_to_round(place, cache_.frames().data(frame), static_cast<uint32_t>(frame));
    } else {
      note_failure(ENOMEM, "the program's memory no longer fits in " +
                               format_size(table_.budget().pages * kPageBytes) +
                               " even when compressed; raise the budget, or use the tiered store");
      cache_.fail_write(frame, ENOMEM);
    }
  }
}

bool Writer::try_packing(FrameId frame, TableLock& lock) {
  if (cache_.packed().frames_filled() > table_.packed_limit(table_.budget())) {
    return false;
  }
  const Slot slot = cache_.frames()[frame].transfer_slot;
  const std::byte* contents = cache_.frames().data(frame);
  lock.unlock();
  const bool fits =
      packed_.pack(contents, cache_.kind() == StoreKind::kTiered ? kWorthPackingBytes : kPageBytes);
  const Checksum checksum = fits ? checksum_(contents) : Checksum{};
  lock.lock();
  if (!fits) {
    cache_.slots().marks(slot).is_incompressible = true;
    return false;
  }
  // The frame goes first, so that the packed page can take its place within the budget.
  if (!cache_.slots().is_written(slot)) {
    cache_.slots().mark_written(slot, checksum);
  }
  const bool is_wanted = cache_.slots().is_shared(slot);
  cache_.end_write(frame);
  if (is_wanted) {
    cache_.packed().insert(slot, packed_);
    ++table_.counters().pages_packed;
  }
  if (!table_.is_tight()) {
    progress_.notify_all();
  }
  return true;
}

void Writer::take_spills(TableLock& lock) {
  PackedPages& packed = cache_.packed();
  const uint64_t most = std::min<uint64_t>(kSpillsPerRound, packed.pages() / 16 + 1);
  std::array<Slot, kSpillsPerRound> slots;
  size_t count = 0;
  Slot next = packed.oldest();
  for (uint64_t seen = 0; seen < most; ++seen) {
    const Slot slot = std::exchange(next, packed.next_newer(next));
    if (cache_.slots().marks(slot).is_in_file) {
      packed.erase(slot);
    } else {
      cache_.slots().retain(slots[count++] = slot);
    }
  }
  std::sort(slots.begin(), slots.begin() + count);
  for (size_t index = 0; index < count; ++index) {
    if (io_.room() == 0) {
      cache_.release(slots[index]);
      continue;
    }
    std::byte* contents = spills_.data() + index * kPageBytes;
    const Place place{cache_.store(), index_of(slots[index])};
    packed.copy_out(slots[index], packed_);
    lock.unlock();
    packed_.unpack(contents);  // the checksum will tell of any damage, when the page is read
    add_to_round(place, contents, index_of(slots[index]));
    lock.lock();
  }
}

void Writer::add_to_round(Place place, std::byte* contents, uint32_t tag) {
  if (round_.empty() || !round_.back()->continues_with(place)) {
    round_.push_back(&io_.prepare(Direction::kWrite, place));
  }
  round_.back()->add(contents, tag);
}

void Writer::write_round(bool waits_for_all, bool waits_for_one) {
  for (Transfer* transfer : round_) {
    io_.start(*transfer);
  }
  io_.submit();
  bool waits = waits_for_all || waits_for_one;
  while (Transfer* transfer = io_.next_finished(waits ? IoQueue::Wait::kYes : IoQueue::Wait::kNo)) {
    finish(*transfer);
    waits = waits_for_all;
  }
}

void Writer::finish(Transfer& transfer) {
  const bool is_spill = std::less_equal()(spills_.data(), transfer.page(0)) &&
                        std::less()(transfer.page(0), spills_.data() + spills_.size());
  std::array<Checksum, Transfer::kMaxPages> checksums;
  for (uint32_t page = 0; page < transfer.count && !is_spill; ++page) {
    checksums[page] = checksum_(transfer.page(page));
  }
  const auto lock = table_.lock();
  if (transfer.failed != 0) {
    note_failure(transfer.error, transfer.first.file->explain(Direction::kWrite, transfer.error));
  }
  if (transfer.first.file == cache_.store()) {
    spills_fail_ = transfer.failed != 0;
  }
  for (uint32_t page = 0; page < transfer.count; ++page) {
    const int error = transfer.error_of(page);
    const FrameId frame{transfer.tags[page]};
    table_.counters().pages_written += error == 0 ? 1 : 0;
    if (is_spill) {
      finish_spill(Slot{transfer.tags[page]}, error);
    } else if (error != 0) {
      cache_.fail_write(frame, error);
    } else {
      const Slot slot = cache_.frames()[frame].transfer_slot;
      cache_.slots().mark_written(slot, checksums[page]);
      cache_.slots().marks(slot).is_in_file = true;
      cache_.end_write(frame);
    }
  }
  ++table_.counters().writes;
  io_.recycle(transfer);
  progress_.notify_all();
}

void Writer::finish_spill(Slot slot, int error) {
  if (error == 0) {
    cache_.slots().marks(slot).is_in_file = true;
    cache_.packed().erase(slot);
  }
  cache_.release(slot);
}

void Writer::note_failure(int error, const std::string& reason) {
  if (on_error_ == OnError::kThrow) {
    throw Error(reason);
  }
  last_failure_ = {monotonic_ns(), error, reason};
  ++table_.counters().store_errors;
}

}  // namespace mpager

#include "userspace/store/compressed/channels.hpp"

#include <algorithm>
#include <span>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr uint64_t kSpillsAtOnce = 64;
// New puts wait for no more than this.
constexpr uint64_t kSpillsForEachPut = 4;
constexpr int kChoresAtOnce = 4;
constexpr uint64_t kPagesTimedTogether = 32;

}  // namespace

void CompressedStore::Gets::get(const PageIo& page, Completions& done) {
  Lock lock(store_.mutex_);
  if (unpacking_ns_ != 0) {
    store_.prices_.note_unpacking(packed_.codec, std::exchange(unpacking_ns_, 0));
  }
  Marks& marks = store_.marks(page.slot);
  TierPrices::Read read{.is_demanded = page.is_urgent,
                        .is_in_crowd = page.is_in_crowd,
                        .pages_short = page.pages_short};
  if (!store_.pages_.contains(page.slot)) {
    read.was_spilled = marks.was_spilled;
    marks.was_spilled = false;
    store_.prices_.note_read(read);
    lock.unlock();
    if (page.is_urgent && timed_tag_ == PageIo::kNoTag) {
      timed_tag_ = page.tag;
      timed_since_ns_ = monotonic_ns();
    }
    next_->get(page, done);
    return;
  }
  store_.pages_.copy_out(page.slot, packed_);
  read.codec = packed_.codec;
  store_.prices_.note_read(read);
  // A page is not kept in RAM twice.
  const bool is_in_next = marks.is_in_next;
  if (is_in_next && !page.is_shared) {
    store_.pages_.erase(page.slot);
    store_.publish_size();
  }
  lock.unlock();
  const uint64_t start = monotonic_ns();
  const bool is_whole = packer_.unpack(packed_, page.contents);
  unpacking_ns_ = monotonic_ns() - start;
  ++done.traffic.pages_decompressed;
  done.entries.push_back({page, is_whole ? 0 : EBADMSG, !is_in_next});
}

void CompressedStore::Gets::advance(Wait wait, Completions& done) {
  if (is_idle()) {
    return;
  }
  const size_t first = done.entries.size();
  next_->advance(wait, done);
  for (const Completions::Entry& entry : std::span(done.entries).subspan(first)) {
    if (entry.page.tag == timed_tag_) {
      timed_tag_ = PageIo::kNoTag;
      const Lock lock(store_.mutex_);
      store_.prices_.note_disk_wait(monotonic_ns() - timed_since_ns_);
    }
  }
}

void CompressedStore::Puts::put(const PageIo& page, Completions& done) {
  Lock lock(store_.mutex_);
  while (store_.is_over_limit() && do_chore(lock, done)) {
    store_.mutex_.let_others_in();
  }
  store_.spills_earned_ =
      std::min<uint64_t>(store_.spills_earned_ + kSpillsForEachPut, Channel::kMostPages);
  store_.marks_.grow_to(index_of(page.slot) + 1);
  if (!store_.pages_.contains(page.slot) && !store_.is_full()) {
    const bool is_worth_it = try_packing(page, lock);
    store_.marks(page.slot).is_too_large = !is_worth_it;
    if (is_worth_it) {
      store_.pages_.insert(page.slot, packed_, store_.prices_.rent());
      ++done.traffic.pages_compressed;
      store_.publish_size();
    }
  }
  const bool is_held = store_.pages_.contains(page.slot) || store_.marks(page.slot).is_in_next;
  const bool has_next = store_.has_next();
  lock.unlock();
  if (is_held || !has_next) {
    done.entries.push_back({page, is_held ? 0 : ENOMEM});
  } else {
    put_in_next(page, done);
  }
}

bool CompressedStore::Puts::try_packing(const PageIo& page, Lock& lock) {
  const Codec first = store_.prices_.choose_codec();
  if (!store_.can_spill() && !store_.marks(page.slot).is_in_next) {
    pack(page.contents, first, lock);
    return true;
  }
  bool is_packed = false;
  const auto fits_as = [&](Codec codec, Codec priced_as, Persistence& persistence) {
    // A stretch of large pages is no reason to give up while most are small.
    if (!persistence.should_try() && (is_packed || !store_.prices_.tolerates(0))) {
      return false;
    }
    pack(page.contents, codec, lock);
    is_packed = true;
    const bool fits = packed_.bytes <= store_.prices_.worth_bytes(priced_as);
    persistence.note(fits);
    return fits;
  };
  // Where zstd is the first choice, it is the cheaper of the two.
  const bool fits = fits_as(first, Codec::kLz4, first_tries_) ||
                    (first == Codec::kLz4 && fits_as(Codec::kZstd, Codec::kZstd, second_tries_));
  store_.prices_.note_fit(fits);
  return fits || (is_packed && store_.prices_.tolerates(packed_.bytes));
}

void CompressedStore::Puts::pack(const std::byte* contents, Codec codec, Lock& lock) {
  lock.unlock();
  const uint64_t start = monotonic_ns();
  packer_.pack(contents, codec, packed_);
  const uint64_t elapsed = monotonic_ns() - start;
  lock.lock();
  // Noise is given up on quickly, which says nothing of the pages that are kept.
  if (packed_.bytes < kPageBytes) {
    store_.prices_.note_packing(codec, elapsed);
  }
}

// The pager's checksum finds any damage.
void CompressedStore::Puts::unpack(Slot slot, Lock& lock) {
  store_.pages_.copy_out(slot, packed_);
  lock.unlock();
  packer_.unpack(packed_, contents_.data());
  lock.lock();
}

void CompressedStore::Puts::advance(Wait wait, Completions& done) {
  if (!is_idle()) {
    const size_t first = done.entries.size();
    const uint64_t start = monotonic_ns();
    next_->advance(wait, done);
    writing_ns_ += wait == Wait::kNo ? monotonic_ns() - start : 0;  // or else it has nothing to do
    note_ended(done, first);
  }
  Lock lock(store_.mutex_);
  for (int chores = 0; chores < kChoresAtOnce && do_chore(lock, done); ++chores) {
    store_.mutex_.let_others_in();
  }
  store_.publish_chores();
}

bool CompressedStore::Puts::do_chore(Lock& lock, Completions& done) {
  const Chore chore = store_.next_chore();
  if (chore.kind == Chore::kRepack) {
    repack_oldest(lock);
  } else if (chore.kind == Chore::kSpill) {
    store_.spills_earned_ -= std::min(store_.spills_earned_, kSpillsAtOnce);
    spill_oldest(chore.codec, lock, done);
  } else if (chore.kind == Chore::kCompact) {
    store_.pages_.compact_some();
  }
  store_.publish_size();
  return chore.kind != Chore::kNone;
}

// Only this thread inserts, so a slot that is still there afterwards has the same contents.
void CompressedStore::Puts::repack_oldest(Lock& lock) {
  CompressedPages& pages = store_.pages_;
  const Slot slot = pages.queue(Codec::kLz4).oldest;
  unpack(slot, lock);
  const size_t bytes_before = packed_.bytes;
  pack(contents_.data(), Codec::kZstd, lock);
  store_.prices_.note_repacking(bytes_before, packed_.bytes);
  if (pages.contains(slot)) {
    pages.erase(slot);
    pages.insert(slot, packed_, store_.prices_.rent());
  }
}

// It waits for its writes, so a slot that is released meanwhile cannot be put again before then.
void CompressedStore::Puts::spill_oldest(Codec codec, Lock& lock, Completions& done) {
  CompressedPages& pages = store_.pages_;
  const uint64_t most = std::min(kSpillsAtOnce, pages.queue(codec).pages / 16 + 1);
  std::vector<Slot> slots;
  Slot newer = pages.queue(codec).oldest;
  for (uint64_t seen = 0; seen < most; ++seen) {
    const Slot slot = std::exchange(newer, pages.next_newer(newer));
    store_.prices_.note_spill();
    store_.marks(slot).was_spilled = true;
    store_.marks(slot).is_in_next ? pages.erase(slot) : slots.push_back(slot);
  }
  for (const Slot slot : slots) {
    if (pages.contains(slot)) {
      unpack(slot, lock);
      lock.unlock();
      put_in_next({.slot = slot, .contents = contents_.data()}, done);
      lock.lock();
    }
  }
  lock.unlock();
  const size_t first = done.entries.size();
  next_->drain(done);
  note_ended(done, first);
  lock.lock();
}

void CompressedStore::Puts::put_in_next(const PageIo& page, Completions& done) {
  const size_t first = done.entries.size();
  const uint64_t start = monotonic_ns();
  next_->put(page, done);
  writing_ns_ += monotonic_ns() - start;
  ++pages_written_;
  note_ended(done, first);
}

void CompressedStore::Puts::note_ended(Completions& done, size_t first) {
  const Lock lock(store_.mutex_);
  size_t kept = first;
  for (Completions::Entry entry : std::span(done.entries).subspan(first)) {
    const Slot slot = entry.page.slot;
    store_.next_fails_ = entry.error != 0;
    if (entry.page.tag != PageIo::kNoTag) {
      Marks& marks = store_.marks(slot);
      marks = entry.error == 0 ? Marks{true, marks.is_too_large} : Marks{};
      entry.may_put_again = entry.error != 0 && !store_.is_full();
      done.traffic.writes_refused += entry.may_put_again ? 1 : 0;
      done.entries[kept++] = entry;
    } else if (entry.error != 0) {
      ++done.traffic.writes_refused;
    } else if (store_.pages_.contains(slot)) {
      store_.marks(slot).is_in_next = true;
      store_.pages_.erase(slot);
    } else {
      store_.next_->release(slot);  // it was released while it spilled
    }
  }
  done.entries.resize(kept);
  store_.publish_size();
  if (pages_written_ >= kPagesTimedTogether) {
    store_.prices_.note_disk_write(std::exchange(writing_ns_, 0) /
                                   std::exchange(pages_written_, 0));
  }
}

}  // namespace mpager

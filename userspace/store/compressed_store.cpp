// The store that compresses pages and keeps them in RAM, within the budget. With another store
// behind it, it is the tiered store: pages that are not worth the RAM go straight there, and the
// oldest spill there when there are too many.
#include <algorithm>
#include <mutex>
#include <span>

#include "common/threads/adaptive_mutex.hpp"
#include "userspace/store/compressed_pages.hpp"
#include "userspace/store/compression_worth.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLeastUncompressedPages = 96;
constexpr uint64_t kSpillsAtOnce = 128;
// A page that shrinks less than this is not worth the RAM, if it has anywhere else to go.
constexpr size_t kWorthKeepingBytes = kPageBytes * 5 / 8;

class CompressedStore final : public Store {
 public:
  explicit CompressedStore(std::unique_ptr<Store> next) : next_(std::move(next)) {}

  void open() override {
    if (next_) {
      next_->open();
    }
  }
  std::unique_ptr<Channel> open_channel(Channel::Use use) override;

  bool release(Slot slot) override {
    const std::lock_guard lock(mutex_);
    pages_.erase(slot);
    return !std::exchange(marks(slot), {}).is_in_next || next_->release(slot);
  }

  bool is_slow(Slot slot) const override {
    const std::lock_guard lock(mutex_);
    return marks(slot).is_in_next && !pages_.contains(slot) && next_->is_slow(slot);
  }

  bool wants_again(Slot slot) const override {
    const std::lock_guard lock(mutex_);
    return is_worth_compressing(slot);
  }

  Usage usage() const override {
    const std::lock_guard lock(mutex_);
    return {.ram = pages_.blocks(),
            .ram_limit = ram_limit(allowance_),
            .spare_ram = pages_.pool().spares(),
            .pages_in_ram = pages_.count(),
            .needs_trim = pages_.pool().needs_trim(0),
            .needs_upkeep = must_spill()};
  }

  void set_allowance(Allowance allowance) override {
    const std::lock_guard lock(mutex_);
    allowance_ = allowance;
  }

  void check_allowance(Allowance allowance) const override {
    const std::lock_guard lock(mutex_);
    if (!next_ && allowance.budget < allowance_.budget && pages_.blocks() > ram_limit(allowance)) {
      throw InputError("a budget of " + format_size(allowance.budget * kPageBytes) +
                       " is too small for the " + format_size(pages_.blocks() * kPageBytes) +
                       " of compressed pages, which have nowhere else to go");
    }
  }

  void trim() override {
    std::unique_lock lock(mutex_);
    pages_.pool().trim(0, lock);
  }

  std::string explain(Direction direction, int error) const override {
    if (next_) {
      return next_->explain(direction, error);
    }
    const std::lock_guard lock(mutex_);
    return direction == Direction::kRead
               ? "a compressed page was damaged in RAM"
               : "the program's memory no longer fits in " +
                     format_size(allowance_.budget * kPageBytes) +
                     " even when compressed; raise the budget, or use the tiered store";
  }

 private:
  class CompressingChannel;
  struct Marks {
    bool is_in_next : 1;
    bool is_incompressible : 1;
  };

  // These need the lock.
  Marks& marks(Slot slot) const { return marks_[index_of(slot)]; }
  bool is_worth_compressing(Slot slot) const {
    return worth_.pays() && !pages_.contains(slot) && !marks(slot).is_incompressible;
  }
  uint64_t ram_limit(Allowance allowance) const {
    const uint64_t left_to_others = std::max(allowance.budget / 8, kLeastUncompressedPages);
    return next_ ? static_cast<uint64_t>(worth_.budget_share() *
                                         static_cast<double>(allowance.movable))
                 : allowance.movable - std::min(allowance.movable, left_to_others);
  }
  bool is_full() const { return pages_.blocks_filled() > ram_limit(allowance_); }
  // The second test is for a budget that has shrunk, and left the blocks full of holes.
  bool must_spill() const {
    const uint64_t limit = ram_limit(allowance_);
    return next_ && !next_fails_ && pages_.count() > 0 &&
           (is_full() || pages_.blocks() > limit + limit / 4);
  }

  const std::unique_ptr<Store> next_;
  mutable AdaptiveMutex mutex_;
  CompressedPages pages_;
  StableArray<Marks> marks_;
  CompressionWorth worth_;
  Allowance allowance_;
  bool next_fails_ = false;  // until some put there succeeds
};

class CompressedStore::CompressingChannel final : public Channel {
 public:
  CompressingChannel(CompressedStore& store, Use use)
      : store_(store),
        is_for_puts_(use == Use::kPuts),
        next_(store.next_ ? store.next_->open_channel(use) : nullptr) {}

  void put(const PageIo& page, Completions& done) override {
    std::unique_lock lock(store_.mutex_);
    while (store_.must_spill()) {
      spill(lock, done);
    }
    store_.marks_.grow_to(index_of(page.slot) + 1);
    if (store_.is_worth_compressing(page.slot) && !store_.is_full()) {
      compress(page, lock, done);
    }
    const bool is_held = store_.pages_.contains(page.slot) || store_.marks(page.slot).is_in_next;
    lock.unlock();
    if (is_held || !next_) {
      done.entries.push_back({page, is_held ? 0 : ENOMEM});
    } else {
      note_puts(done, [&] { next_->put(page, done); });
    }
  }

  void get(const PageIo& page, Completions& done) override {
    std::unique_lock lock(store_.mutex_);
    const bool is_here = store_.pages_.contains(page.slot);
    if (next_) {
      store_.worth_.note_read(page.is_urgent, is_here, store_.allowance_.budget);
    }
    if (!is_here) {
      lock.unlock();
      next_->get(page, done);
      return;
    }
    store_.pages_.copy_out(page.slot, compressed_);
    // A page is not kept in RAM twice.
    const bool is_in_next = store_.marks(page.slot).is_in_next;
    if (is_in_next && !page.is_shared) {
      store_.pages_.erase(page.slot);
    }
    lock.unlock();
    ++done.traffic.pages_decompressed;
    done.entries.push_back(
        {page, compressed_.decompress(page.contents) ? 0 : EBADMSG, !is_in_next});
  }

  void advance(Wait wait, Completions& done) override {
    if (next_ && !is_for_puts_) {
      next_->advance(wait, done);
    } else if (next_) {
      note_puts(done, [&] { next_->advance(wait, done); });
      if (std::unique_lock lock(store_.mutex_); store_.must_spill()) {
        spill(lock, done);
      }
    }
  }

  bool is_idle() const override { return !next_ || next_->is_idle(); }
  int completion_fd() const override { return next_ ? next_->completion_fd() : -1; }

 private:
  using Lock = std::unique_lock<AdaptiveMutex>;

  void compress(const PageIo& page, Lock& lock, Completions& done) {
    lock.unlock();
    const bool fits = compressed_.compress(page.contents, next_ ? kWorthKeepingBytes : kPageBytes);
    lock.lock();
    store_.marks(page.slot).is_incompressible = !fits;
    if (fits) {
      store_.pages_.insert(page.slot, compressed_);
      ++done.traffic.pages_compressed;
    }
  }

  // It waits for its writes, so a slot that is released meanwhile cannot be put again before then.
  void spill(Lock& lock, Completions& done) {
    CompressedPages& pages = store_.pages_;
    const uint64_t most = std::min(kSpillsAtOnce, pages.count() / 16 + 1);
    std::vector<Slot> slots;
    Slot newer = pages.oldest();
    for (uint64_t seen = 0; seen < most; ++seen) {
      const Slot slot = std::exchange(newer, pages.next_newer(newer));
      store_.marks(slot).is_in_next ? pages.erase(slot) : slots.push_back(slot);
    }
    alignas(kPageBytes) std::array<std::byte, kPageBytes> contents{};
    for (const Slot slot : slots) {
      if (pages.contains(slot)) {
        pages.copy_out(slot, compressed_);
        lock.unlock();
        compressed_.decompress(contents.data());  // the pager's checksum finds any damage
        note_puts(done, [&] { next_->put({.slot = slot, .contents = contents.data()}, done); });
        lock.lock();
      }
    }
    lock.unlock();
    note_puts(done, [&] { next_->drain(done); });
    lock.lock();
  }

  // Calls on the next store, and takes note of the puts that end meanwhile.
  template <typename Call>
  void note_puts(Completions& done, Call call) {
    const size_t before = done.entries.size();
    call();
    const std::lock_guard lock(store_.mutex_);
    size_t kept = before;
    for (const Completions::Entry entry : std::span(done.entries).subspan(before)) {
      const Slot slot = entry.page.slot;
      store_.next_fails_ = entry.error != 0;
      if (entry.error != 0 || entry.page.tag != PageIo::kNoTag) {
        Marks& marks = store_.marks(slot);
        marks = entry.error == 0 ? Marks{true, marks.is_incompressible} : Marks{};
        done.entries[kept++] = entry;
      } else if (store_.pages_.contains(slot)) {
        store_.marks(slot).is_in_next = true;
        store_.pages_.erase(slot);
      } else {
        store_.next_->release(slot);  // it was released while it spilled
      }
    }
    done.entries.resize(kept);
  }

  CompressedStore& store_;
  bool is_for_puts_;
  std::unique_ptr<Channel> next_;
  CompressedPage compressed_;
};

std::unique_ptr<Channel> CompressedStore::open_channel(Channel::Use use) {
  return std::make_unique<CompressingChannel>(*this, use);
}

}  // namespace

std::unique_ptr<Store> make_compressed_store(std::unique_ptr<Store> next) {
  return std::make_unique<CompressedStore>(std::move(next));
}

}  // namespace mpager

// The store that compresses pages and keeps them in RAM, within the budget. With another store
// behind it, it is the tiered store: pages that are not worth the RAM go straight there, and others
// spill there later. TierPrices says which.
#pragma once

#include <atomic>
#include <mutex>

#include "common/threads/adaptive_mutex.hpp"
#include "userspace/store/compressed/compressed_pages.hpp"

namespace mpager {

class CompressedStore final : public Store {
 public:
  CompressedStore(std::unique_ptr<Store> next, StoreOptions::OnUnusable on_unusable)
      : next_(std::move(next)), on_unusable_(std::move(on_unusable)) {}

  void open() override;
  void disown() override;
  std::unique_ptr<Channel> open_channel(Channel::Use use) override;
  bool release(Slot slot) override;
  bool is_slow(Slot slot) const override;
  bool wants_again(Slot slot) const override;
  Usage usage() const override;
  void set_allowance(Allowance allowance) override;
  Fit fit() const override;
  void trim() override;
  std::string explain(Direction direction, int error) const override;

 private:
  class Gets;
  class Puts;
  using Lock = std::unique_lock<AdaptiveMutex>;

  struct Marks {
    bool is_in_next : 1;
    bool is_too_large : 1;
    bool was_spilled : 1;
  };
  struct Chore {
    enum Kind : uint8_t { kNone, kRepack, kSpill, kCompact } kind = kNone;
    Codec codec = Codec::kLz4;  // whose oldest pages it is about
  };

  bool has_next() const { return next_ && !is_next_unusable_; }
  bool can_spill() const { return has_next() && !next_fails_; }
  // These need the lock.
  Marks& marks(Slot slot) const { return marks_[index_of(slot)]; }
  bool is_over_limit() const { return pages_.blocks_filled() > most_blocks_; }
  bool is_full() const { return is_over_limit() && (can_spill() || !allowance_.is_on_trial); }
  uint32_t spares_kept() const { return std::min(most_blocks_ / 256, 256U); }
  Chore next_chore() const;
  // For `usage`, which every fault calls, and which therefore takes no lock.
  void publish_size();
  void publish_chores() {
    needs_upkeep_.store(next_chore().kind != Chore::kNone, std::memory_order_relaxed);
  }

  const std::unique_ptr<Store> next_;
  const StoreOptions::OnUnusable on_unusable_;
  std::string why_unusable_;  // set before the first put
  mutable AdaptiveMutex mutex_;
  CompressedPages pages_;
  StableArray<Marks> marks_;
  TierPrices prices_;
  Allowance allowance_;
  uint64_t spills_earned_ = 0;
  uint64_t next_pardoned_ns_ = 0;

  alignas(64) std::atomic<uint32_t> blocks_ = 0;
  std::atomic<uint32_t> spare_blocks_ = 0;
  std::atomic<uint32_t> page_count_ = 0;
  std::atomic<uint32_t> whole_blocks_ = 0;
  std::atomic<uint32_t> most_blocks_ = 0;
  std::atomic<bool> needs_upkeep_ = false;
  std::atomic<bool> is_next_unusable_ = false;
  std::atomic<bool> next_fails_ = false;  // until some put there succeeds
};

}  // namespace mpager

#include "userspace/store/compressed/compressed_store.hpp"

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/store/compressed/channels.hpp"

namespace mpager {
namespace {

constexpr uint64_t kRetryDiskAfterNs = 30'000 * kMillisecondNs;
constexpr uint64_t kLeastUncompressedPages = 96;

uint64_t ram_limit(Store::Allowance allowance, bool can_spill) {
  const uint64_t left_to_others = std::max(
      allowance.budget / (allowance.is_sparing && can_spill ? 2 : 8), kLeastUncompressedPages);
  return allowance.movable - std::min(allowance.movable, left_to_others);
}

}  // namespace

void CompressedStore::open() {
  try {
    if (has_next()) {
      next_->open();
    }
  } catch (const Error& error) {
    if (!on_unusable_) {
      throw;
    }
    on_unusable_(error);
    why_unusable_ = error.what();
    is_next_unusable_ = true;
  }
}

void CompressedStore::disown() {
  if (next_) {
    next_->disown();
  }
}

std::unique_ptr<Channel> CompressedStore::open_channel(Channel::Use use) {
  std::unique_ptr<Channel> next = has_next() ? next_->open_channel(use) : nullptr;
  if (use == Channel::Use::kPuts) {
    return std::make_unique<Puts>(*this, std::move(next));
  }
  return std::make_unique<Gets>(*this, std::move(next));
}

bool CompressedStore::release(Slot slot) {
  const Lock lock(mutex_);
  pages_.erase(slot);
  publish_size();
  return !std::exchange(marks(slot), {}).is_in_next || next_->release(slot);
}

bool CompressedStore::is_slow(Slot slot) const {
  const Lock lock(mutex_);
  return marks(slot).is_in_next && !pages_.contains(slot) && next_->is_slow(slot);
}

bool CompressedStore::wants_again(Slot slot) const {
  const Lock lock(mutex_);
  return !pages_.contains(slot) && !marks(slot).is_too_large &&
         !prices_.is_disk_busy_with_streams();
}

Store::Usage CompressedStore::usage() const {
  const uint32_t spares = spare_blocks_;
  return {.ram = blocks_,
          .ram_limit = most_blocks_,
          .spare_ram = spares,
          .pages_in_ram = page_count_,
          .unshrunk_pages = whole_blocks_,
          .has_only_ram = !can_spill(),
          .needs_trim = spares > spares_kept() + PagePool::kTrimmedAtOnce,
          .needs_upkeep = needs_upkeep_};
}

void CompressedStore::publish_size() {
  blocks_.store(pages_.blocks(), std::memory_order_relaxed);
  spare_blocks_.store(pages_.pool().spares(), std::memory_order_relaxed);
  whole_blocks_.store(pages_.whole_blocks(), std::memory_order_relaxed);
  page_count_.store(pages_.count(), std::memory_order_relaxed);
}

CompressedStore::Chore CompressedStore::next_chore() const {
  // After the budget has shrunk, holes could take what the limit leaves to other pages.
  const bool is_overgrown = pages_.blocks() > most_blocks_ + allowance_.budget / 16;
  if (pages_.needs_compacting() || (is_overgrown && pages_.can_compact())) {
    return {Chore::kCompact};
  }
  const auto is_due = [&](Codec codec, auto test) {
    const CompressedPages::Queue& queue = pages_.queue(codec);
    return queue.pages > 0 &&
           (is_over_limit() || is_overgrown ||
            (prices_.*test)(pages_.rent_at_insertion(queue.oldest), queue.mean_bytes()));
  };
  if ((prices_.repacking_shrinks() || !can_spill()) &&
      is_due(Codec::kLz4, &TierPrices::should_repack)) {
    return {Chore::kRepack};
  }
  // Spills cost stall later, so where that is steered they keep step with the puts.
  const bool is_paced =
      allowance_.is_sparing && spills_earned_ < Channel::kMostPages && !is_over_limit();
  for (const Codec codec : {Codec::kZstd, Codec::kLz4}) {
    if (can_spill() && !is_paced && is_due(codec, &TierPrices::should_spill)) {
      return {Chore::kSpill, codec};
    }
  }
  return {};
}

void CompressedStore::set_allowance(Allowance allowance) {
  const Lock lock(mutex_);
  allowance_ = allowance;
  prices_.set_budget(allowance.budget);
  const uint64_t now_ns = monotonic_ns();
  prices_.set_sparing(allowance.is_sparing, now_ns);
  // A full store tries a failed disk again, but this one may never be full.
  if (allowance.is_sparing && now_ns > next_pardoned_ns_ + kRetryDiskAfterNs) {
    next_pardoned_ns_ = now_ns;
    next_fails_ = false;
  }
  most_blocks_ =
      static_cast<uint32_t>(std::min<uint64_t>(ram_limit(allowance, can_spill()), UINT32_MAX));
  publish_chores();
  if (next_) {
    next_->set_allowance(allowance);
  }
}

Store::Fit CompressedStore::fit() const {
  const Lock lock(mutex_);
  if (can_spill() || !is_over_limit()) {
    return Fit::kYes;
  }
  return next_chore().kind != Chore::kNone ? Fit::kPerhapsAfterUpkeep : Fit::kNo;
}

void CompressedStore::trim() {
  Lock lock(mutex_);
  pages_.pool().trim(spares_kept(), lock);
  publish_size();
}

std::string CompressedStore::explain(Direction direction, int error) const {
  if (has_next()) {
    return next_->explain(direction, error);
  }
  if (direction == Direction::kRead) {
    return "a compressed page was damaged in RAM";
  }
  return "the program's memory no longer fits in its budget, even when compressed" +
         (next_ ? ", and " + why_unusable_ : "; raise the budget, or use the tiered store");
}

std::unique_ptr<Store> make_compressed_store(std::unique_ptr<Store> next,
                                             StoreOptions::OnUnusable on_unusable) {
  return std::make_unique<CompressedStore>(std::move(next), std::move(on_unusable));
}

}  // namespace mpager

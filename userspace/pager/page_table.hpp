#pragma once

#include <mutex>
#include <optional>
#include <set>
#include <vector>

#include "common/engine/engine.hpp"
#include "common/paging/prefetcher.hpp"
#include "common/paging/window_rules.hpp"
#include "common/threads/adaptive_mutex.hpp"
#include "common/threads/doorbell.hpp"
#include "userspace/pager/budget.hpp"
#include "userspace/pager/claims.hpp"
#include "userspace/pager/islands.hpp"
#include "userspace/pager/packing_worth.hpp"
#include "userspace/pager/page_cache.hpp"
#include "userspace/pager/page_index.hpp"
#include "userspace/pager/sharer_rings.hpp"
#include "userspace/pager/statistics.hpp"

namespace mpager {

// Where every page of every space is. It makes each change of state, keeps the accounts and tells
// the engine. It makes no system call on a space; its callers do, outside this lock.
//
//     (first touch) -> mapped <-> parked -> stored -> reading -> parked
//                        \-> stuck, pinned, shared or zero
//
// Locks are taken in this order: the reclaimer's, one space's, the table's. Every call here needs
// the table's, and one that adds, maps, parks or drops pages needs their space's too.
class PageTable {
 public:
  PageTable(Budget budget, StoreKind store, const EngineOptions& engine);

  [[nodiscard]] std::unique_lock<AdaptiveMutex> lock() { return std::unique_lock(mutex_); }

  PageId find(PageKey key) const { return index_.find(key); }
  const Page& operator[](PageId id) const { return pages_[id]; }
  PageCache& cache() { return cache_; }
  Claims& claims() { return claims_; }
  // Rings when a read that a fault waits for has ended. It needs no lock.
  Doorbell& arrivals() { return arrivals_; }
  Engine& engine() { return engine_; }
  Prefetcher& prefetcher() { return prefetcher_; }
  WindowRules& window_rules() { return window_rules_; }
  Counters& counters() { return counters_; }
  Histogram& latency_ns() { return latency_ns_; }
  const MissCurve& miss_curve() const { return miss_curve_; }

  // Accounts
  const Budget& budget() const { return budget_; }
  void set_budget(Budget budget);
  uint64_t managed() const { return pages_.in_use(); }
  uint64_t resident() const;
  uint64_t stuck() const { return stuck_.size(); }
  uint64_t pinned() const { return pinned_; }
  // The most frames that packed pages may fill within a budget.
  uint64_t packed_limit(const Budget& budget) const;
  // Tells the policy, the window and the prefetcher what the packed and pinned pages leave them.
  void follow_capacity();
  SpaceAccount account(SpaceId space) const;
  // Stuck pages raise the limit above the budget rather than starve the rest.
  uint64_t limit() const;
  // Raises the limit further, for pages that are about to be stuck.
  void set_allowance(uint64_t pages) { allowance_ = pages; }
  uint64_t room() const;
  // So little room is left that it is kept for faults, and they wait for reclaim.
  bool is_tight() const { return room() < budget_.reserve / 4; }
  // How many pages must go for the reserve to be whole once the pending writes end.
  uint64_t shortfall() const;
  uint64_t window_excess() const;
  // Counts the islands, which must outlive the table, and parks pages while they are too many.
  void limit_islands(Islands& islands) { islands_ = &islands; }
  bool has_too_many_islands() const { return islands_ != nullptr && islands_->are_too_many(); }
  // A shared page counts once, but room is kept for a copy of each alias until it is protected.
  uint64_t unprotected_aliases() const { return std::min(unprotected_, aliases_); }
  // Counts pages as resident while they are being installed.
  void promise(uint64_t pages) { promised_ += pages; }
  void end_promise(uint64_t pages) { promised_ -= pages; }

  // Faults
  // It takes the place of a zero page.
  void add_mapped(PageKey key);
  // The id of a page, with a new record if it is an unknown page of a file; else kNoPage.
  PageId find_or_add_stored(PageKey key);
  void mark_mapped(PageId id, bool is_guarded);
  bool is_guarded(PageId id);
  // Whether guarding has lately saved more than its faults have cost.
  bool guarding_pays() const { return guard_credit_ >= 0; }
  void mark_unguarded(PageId id);
  FrameId begin_read(PageId id, PrefetchSource source);
  // Returns the page that the frame was read for, unless it has been dropped since.
  PageId end_read(FrameId frame);
  // The same, but the page is stored again.
  PageId fail_read(FrameId frame);
  // Returns what had prefetched the page, once.
  PrefetchSource claim_prefetched(PageId id);

  // Reclaim
  // The next page that the policy wants out.
  PageId next_victim();
  // For when the policy has no answer in time.
  PageId fallback_victim();
  // The page whose time in the mapped window is up. Like the two above and the one below, it goes
  // to the back of its queue, so that it is not chosen twice.
  PageId next_to_park();
  PageId next_stuck();
  // `contents` is a borrowed frame, or none for a victim whose slot has them. The checksum matters
  // only if the page has a slot and is not guarded. A victim that is left parked must be evicted.
  void mark_parked(PageId id, FrameId contents, const Checksum& checksum, bool is_victim);
  // Whether a page in the program could be evicted without its contents, if they have this
  // checksum.
  bool is_safely_stored(PageId id, const Checksum& checksum);
  void mark_zero(PageId id);
  // Evicts a page into the slot of another, if that holds the same. `contents` is a borrowed frame.
  bool evict_as_duplicate(PageId id, PageId other, FrameId contents, const Checksum& checksum);
  // For a victim that the policy did not choose.
  void withdraw(PageId id);
  // False if it was stuck already.
  bool mark_stuck(PageId id);
  void hand_back(PageId id);
  // Parked pages that are not claimed, which it sorts.
  void evict(std::span<PageId> ids);

  // The same, for pages that the policy has not chosen.
  void expel(std::span<PageId> ids);

  // Changes to a space
  // For a page in the program that is not guarded against a write that it may get.
  void pin(PageId id);
  void unpin(PageId id);
  // Queues a write if the page of a file differs from the file. `contents` and `checksum` are those
  // of a page in the program.
  void write_back_parked(PageId id);
  void write_back_copy(PageId id, const std::byte* contents, const Checksum& checksum);
  void forget(KeyRange range);
  // Detached pages have no address, until they are attached under a new key or dropped.
  std::vector<PageId> detach(KeyRange range);
  void attach(PageId id, PageKey key);
  void drop(PageId id);
  // Gives the evicted ones a second record at their key plus `shift`, unless one is there.
  void copy_evicted(std::span<const PageId> ids, uint64_t shift);
  // The child shares the mapped pages, and the slots of the others.
  void fork(SpaceId parent, SpaceId child);
  // From now on this record counts as a page of its own. Does nothing unless it is shared.
  void unshare(PageId id);
  bool is_unprotected(PageId id) const {
    return pages_[id].is_shared() && !sharers_.is_protected(id);
  }
  void note_protected(PageId id);
  PageId next_sharer(PageId id) const { return sharers_.next(id); }
  // Evicted pages that are yet to get their marker.
  void note_unmarked(PageId id) { unmarked_.insert(id); }
  void note_marked(PageId id) { unmarked_.erase(id); }
  std::vector<PageId> unmarked_in(SpaceId space) const;
  std::vector<PageId> pages_in(KeyRange range, std::optional<PageState> state = std::nullopt);

 private:
  PageId create(PageKey key);
  PageId copy_evicted(PageId original, PageKey key);
  void share(PageId original, PageId alias);
  void count_unprotected(PageId id, int64_t change);
  void leave_sharers(PageId id);
  void enter_program(PageId id);
  void leave_program(PageId id);
  void leave_queue(PageId id);
  void warm_slot(PageId id);
  void count_islands(PageKey key, int64_t sign);
  void mark_stored(PageId id);
  void enter_store(PageId id);
  void leave_store(PageId id);
  void forget_oldest_ghost();
  uint64_t movable_capacity() const;
  void set_capacity(uint64_t capacity);
  void settle_prefetch(Page& page);
  Generation renew(PageId id);
  void note_peaks();
  uint64_t spoken_for() const { return resident() + unprotected_aliases(); }

  AdaptiveMutex mutex_;
  Budget budget_;
  PageRecords pages_;
  PageIndex index_;
  PageCache cache_;
  Claims claims_;
  Doorbell arrivals_;
  PageQueue window_{pages_};
  PageQueue stuck_{pages_};
  // Parking one of these would only make a copy, so they stay out of the window.
  PageQueue shared_{pages_};
  SharerRings sharers_;
  std::set<PageId> unmarked_;
  // Stored pages of mapped files. Only the policy needs their records, so the oldest are forgotten.
  PageQueue ghosts_{pages_};
  std::vector<SpaceAccount> accounts_{1};
  WindowRules window_rules_;
  Prefetcher prefetcher_;
  PackingWorth packing_worth_;
  Counters counters_;
  Histogram latency_ns_;
  MissCurve miss_curve_;
  uint64_t capacity_;
  uint64_t promised_ = 0;
  uint64_t allowance_ = 0;
  uint64_t pinned_ = 0;
  Islands* islands_ = nullptr;
  int32_t guard_credit_ = 0;
  uint64_t aliases_ = 0;
  uint64_t unprotected_ = 0;
  uint32_t fallback_hand_ = 0;
  Engine engine_;
};

}  // namespace mpager

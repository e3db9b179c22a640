// The state of every page of every space.
//
//   mapped       in the program                  parked    in a frame
//   unevictable  mapped, and it would not go     stored    in a slot, or on its way there
//   pinned       mapped, and asked to stay       reading   on its way from a slot to a frame
//   shared       mapped in several spaces        zero      evicted, and all zeros
//   alias        the same, but another record counts
//
//   from                          to                          by
//   (none), zero                  mapped                      finish_fault, adopt
//   (none)                        stored, in a mapped file    begin_fault, read_ahead
//   (none)                        alias, pinned, stored, zero share, copy_evicted
//   mapped, unevictable,          parked, stored, zero        finish_park
//     shared, alias               unevictable                 begin_park, finish_park, fail_park
//   mapped                        unevictable                 keep
//   mapped, unevictable           pinned                      pin
//   mapped, unevictable           shared                      share
//   pinned                        mapped                      unpin
//   shared, alias                 mapped                      unshare, finish_fault, or being last
//   parked                        stored                      choose_victims, evict
//   parked, stored but unwritten  mapped                      finish_fault
//   stored                        reading                     begin_fault, read_ahead
//   reading                       parked, or stored again     finish_reads
//   any                           (none)                      forget, drop
//
// Each operation takes the table's lock, makes its transitions, keeps the accounts and tells the
// engine. None makes a system call on a space. Where one is needed, a first operation claims the
// pages, the caller makes the call, and a second records what came of it.
//
// Locks are taken in this order: the reclaimer's, one space's, the table's, the store's. An
// operation that adds, maps, parks or drops pages needs their space's.
#pragma once

#include <optional>
#include <set>
#include <unordered_map>

#include "common/paging/pointer_follower.hpp"
#include "common/paging/window_rules.hpp"
#include "common/threads/adaptive_mutex.hpp"
#include "userspace/pager/budget/mapped_runs.hpp"
#include "userspace/pager/budget/outside_ram.hpp"
#include "userspace/pager/budget/sharing_gain.hpp"
#include "userspace/pager/budget/stall_clock.hpp"
#include "userspace/pager/contents/page_contents.hpp"
#include "userspace/pager/page/page_index.hpp"
#include "userspace/pager/page/sharer_rings.hpp"
#include "userspace/pager/table/claims.hpp"
#include "userspace/pager/table/fault_plan.hpp"
#include "userspace/pager/table/statistics.hpp"

namespace mpager {

// A page as it was at one moment. Its id stays good under its space's lock.
struct PageView {
  PageKey key;
  PageId id;
  PageState state;
  bool is_protected;  // if it is shared: against writes
};

enum class IfWritesFail : uint8_t { kKeepNewBudget, kKeepEarlierBudget };

class PageTable {
 public:
  // The engine is made afterwards, from `ledger`, and ends first.
  PageTable(Budget budget, Store& store, const Checksummer& checksum, Engine& engine,
            MappedRuns* runs = nullptr);
  const PageLedger& ledger() const { return pages_; }

  // Faults: faults.cpp and reads.cpp
  void begin_fault(const Fault& fault, const FaultRules& rules, FaultPlan& plan, Reads& reads);
  // `done` is the part of the run for which the step has worked.
  void finish_fault(const FaultPlan& plan, KeyRange done, Reads& reads);
  // Asks for the stored pages of the range. Returns the key at which it ran out of room.
  PageKey read_ahead(KeyRange range, Reads& reads);
  // These three serve the follower of pointers. `peek` copies words of a page that is in a frame.
  using Fetch = PointerFollower::Memory::Fetch;
  Fetch fetch(PageKey key, Prefetcher::Guess guess, Reads& reads);
  uint32_t prefetch_lead(Prefetcher::Kind kind, uint32_t run);
  enum class Peek : uint8_t { kDone, kInProgram, kAbsent };
  Peek peek(PageKey key, size_t offset, std::span<uint64_t> words);
  // While a steered job has room, a page from a device then brings its neighbours along.
  void set_reading_around(bool is_on);
  // Those that other threads have left to this one, and those that the policy wishes for.
  void take_deferred_reads(Reads& reads);
  // The entries that come from the store are first, and have the checksums of what was read.
  void finish_reads(const Completions& done, std::span<const Checksum> checksums, Reads& reads,
                    std::vector<Arrival>& arrivals);

  // Eviction: eviction.cpp. The caller holds the reclaimer's lock.
  // Evicts the parked ones among a batch of victims, and requests the rest. With no room and no
  // answer from the policy, it may pick its own. Returns how many it has evicted or passed over.
  size_t choose_victims(std::vector<ParkRequest>& requests, bool may_fall_back,
                        uint32_t most = Budget::kLargestBatch);
  // Requests the pages whose time in the mapped window is up.
  void choose_to_park(std::vector<ParkRequest>& requests,
                      uint32_t most = 2 * Budget::kLargestBatch);
  // Requests pages that have lately come back to a steered job after a long time away.
  void choose_latecomers(std::vector<ParkRequest>& requests, uint32_t most);
  // Gives the pages whose time is nearly up another turn.
  void pass_over(uint64_t pages);
  void choose_unevictable(std::vector<ParkRequest>& requests);
  // Evicts the parked pages of a range, and requests those that are mapped.
  void evict(KeyRange range, std::vector<ParkRequest>& requests);
  // Claims the requests of one space, and leaves out those that have gone stale. It and the two
  // calls that end a park return how many pages have left the mapped window or the unevictable.
  size_t begin_park(std::span<ParkRequest>& requests);
  void lend_frames(std::span<const ParkRequest> requests, std::span<ParkResult> results);
  // Leaves in `requests`, and claimed, the pages that are worth a second try.
  size_t finish_park(std::span<ParkRequest>& requests, std::span<const ParkResult> results,
                     ParkTry attempt, bool leaves_markers);
  size_t fail_park(std::span<const ParkRequest> requests);
  // The policy may choose these again.
  void hand_back(std::span<const ParkRequest> requests);
  void return_spare_ram();

  // Writes: writes.cpp
  void take_writes(std::vector<PageIo>& writes, size_t most);
  void finish_writes(const Completions& done, std::span<const Checksum> checksums);
  void retry_failed_writes();
  // Queues a write if a page of a file differs from the file. For a page in the program that takes
  // a copy of its contents, and room for it.
  enum class WriteBack : uint8_t { kDone, kNeedsCopy, kNoRoom };
  WriteBack write_back(PageKey key, const std::byte* copy, bool may_overdraw);

  // Changes that a space makes: mappings.cpp
  void add_file(KeyRange range, const MappedFile& file);
  // Pages that are in the program without a record, or in the place of a zero page.
  void adopt(KeyRange range);
  // With `file`, the range ceases to be that file's.
  void forget(KeyRange range, const MappedFile* file = nullptr);
  // False unless the page is in the program and the space's alone, and will take no fault.
  bool pin(PageKey key, bool is_for_writing);
  void unpin(PageKey key);
  // Makes the mapped pages of a range unevictable.
  void keep(KeyRange range);
  // Detached pages have no address, until they are attached or dropped.
  std::vector<PageView> detach(KeyRange range);
  // These two add `shift` to each key. A page whose new key is taken is dropped, or not copied.
  void attach(std::span<const PageView> pages, uint64_t shift);
  // Gives the evicted ones a second record.
  void copy_evicted(std::span<const PageView> pages, uint64_t shift);
  void drop(std::span<const PageView> pages);
  // An empty space gets the mapped pages of another to share, and the slots of the rest.
  void share(SpaceId original, SpaceId copy);
  // From now on a shared page counts as a page of its own.
  void unshare(PageKey key);
  // No copy of a shared page can be made unseen any more.
  void note_protected(PageKey key);
  // An evicted page that was unmarked has got its marker.
  void note_marked(PageId id);

  // The budget and the figures: page_table.cpp and statistics.cpp
  // Only compressing the pages tells whether they fit in a smaller budget, so it is on trial until
  // `end_trial`. If the pinned or the compressed pages do not fit, these throw InputError, and the
  // earlier budget holds. `end_trial` returns false if it holds because a write has failed.
  void try_budget(Budget budget, IfWritesFail if_writes_fail);
  bool end_trial();
  // With a floor the budget is steered: the one that was set is a ceiling, below which pages leave
  // only when they are shed.
  void set_floor(std::optional<uint64_t> pages);
  // The job's other RAM, which counts in the budget from now on.
  void set_outside(uint64_t pages);
  // Keeps room for a while, since a process that has started is often followed by others.
  void expect_processes();
  // Raises the limit, for pages that are about to be unevictable.
  void set_overdraft(uint64_t pages);
  // While the budget is lifted there is always room, and no park begins.
  void set_budget_lifted(bool is_lifted);
  // It also tells the engine whether victims will be wanted soon.
  Pressure pressure();
  // `unseen_ns` is what a fault costs outside the pager. It empties `spent`.
  void note_times(std::span<const FaultTime> faults, uint64_t unseen_ns, Counters& spent);
  // In rising order.
  std::vector<PageView> pages_in(KeyRange range, bool (*test)(PageState) = nullptr);
  std::vector<PageView> unmarked_in(SpaceId space);
  std::string explain_failed_read(const Arrival& arrival);
  SpaceAccount account(SpaceId space);
  PagerProgress progress();
  PagerStatus status();
  StallRecord stall_record();
  StallCurve stall_curve(const StallRecord& since);
  // The first invariant that does not hold, or nothing. A debug build checks this as it goes.
  std::string find_broken_invariant();

 private:
  class Lock;
  using Step = FaultPlan::Step;
  struct Trial {
    Budget earlier;
    IfWritesFail if_writes_fail;
    enum : uint8_t { kOpen, kTooSmall, kWriteFailed } verdict = kOpen;
    uint64_t pages_left = 0;  // by the budget that was refused
  };

  // faults.cpp
  Step plan_fault(const Fault& fault, const FaultRules& rules, FaultPlan& plan, Reads& reads);
  Run first_touch_run(PageKey key) const;
  Run run_to_unshare(PageKey key) const;
  void plan_mapping(PageId wanted, const Fault& fault, const FaultRules& rules, FaultPlan& plan,
                    const Reads& reads);
  void finish_mapping(const FaultPlan& plan, KeyRange installed, Reads& reads);
  void mark_mapped(PageId id, bool is_protected);
  void mark_written_to(PageId id);
  PageId find_or_add_stored(PageKey key);

  // reads.cpp
  FaultPlan::Need await_read(PageId id, const Fault& fault, Reads& reads);
  FrameId begin_read(PageId id, bool is_ahead);
  void note_if_latecomer(PageId id);
  void read_around(PageKey key, Reads& reads);
  bool is_slow(const PageIo& read) const;
  bool note_use(PageId id, bool is_sure, Reads& reads);
  Fetch prefetch(PageKey key, std::optional<Prefetcher::Guess> guess, bool is_one_of_many,
                 Reads& reads);
  void prefetch(std::span<const uint64_t> wishes, SpaceId space, bool are_many, Reads& reads);

  // eviction.cpp
  PageId next_victim();
  PageId fallback_victim();
  PageId next_to_park();
  void assume_in_use(PageId id);
  void request(PageId id, bool is_victim, std::vector<ParkRequest>& requests) const;
  void hand_back(const ParkRequest& request);
  void evict_parked_victims();
  void record_taken(const ParkRequest& request, const ParkResult& result, bool leaves_markers);
  bool evict_as_duplicate(PageId id, const ParkResult& result);
  void mark_parked(PageId id, const ParkResult& result, bool is_victim);
  void store_parked(std::span<PageId> ids);

  // mappings.cpp
  void pin_page(PageId id);
  PageId copy_evicted(PageId original, PageKey key);
  void share_page(PageId original, PageId alias);
  void unshare_page(PageId id);
  void leave_sharers(PageId id);
  void count_unprotected(PageId id, int64_t change);

  // page_table.cpp and statistics.cpp: the parts of every transition, and the sums
  PageId create(PageKey key);
  void add_mapped(PageKey key);
  void erase(KeyRange range);
  void destroy(PageId id);
  void enter_program(PageId id);
  void leave_program(PageId id);
  void leave_queue(PageId id);
  void enter_store(PageId id);
  void leave_store(PageId id);
  void enter_zero(PageId id, bool is_copy);
  bool mark_unevictable(PageId id);
  void withdraw(PageId id);
  Generation renew(PageId id);
  void settle_prefetch(Page& page);
  void count_runs(PageKey key, int64_t sign);
  void note_peaks();
  OutsideRam::Records records() const { return {pages_.page_limit(), contents_.slots.extent()}; }
  void follow_outside();
  void resize(Budget budget);
  bool is_on_trial() const { return trial_ && trial_->verdict == Trial::kOpen; }
  void judge_trial(bool is_final);
  void follow_capacity(bool always = false);
  PageState state_at(PageKey key) const;
  bool is_protected(PageId id) const;
  PageView view(PageId id) const;
  Budget held_budget() const;
  uint64_t steered_budget() const;
  bool keeps_shared() const {
    return floor_ && sharing_gain_.is_spent() && room() > budget_.reserve;
  }
  uint64_t spare_pages() const;
  uint32_t spare_frames() const;
  uint64_t unique_pages() const;
  uint64_t uncompressed() const { return resident() - contents_.store_ram(); }
  StallRecord record_now() const;
  StallCurve curve_since(const StallRecord& since) const;
  void restart_curve();
  Store::Allowance allowance() const;
  uint64_t resident() const;
  uint64_t total() const { return resident() + contents_.frames.ram().spares() + outside_pages_; }
  uint64_t limit() const;
  // A shared page counts once, but room is kept for a copy of each alias until it is protected.
  uint64_t spoken_for() const { return resident() + std::min(unprotected_, aliases_); }
  uint64_t room() const;
  uint64_t window_excess() const;
  bool has_too_many_runs() const { return runs_ != nullptr && runs_->are_too_many(); }
  PagerProgress sums() const;
  std::string broken_invariant();

  AdaptiveMutex mutex_;
  Store& store_;
  const Checksummer& checksum_;
  Engine& engine_;
  MappedRuns* const runs_;
  Budget whole_budget_;
  std::optional<Trial> trial_;
  OutsideRam outside_;
  uint64_t outside_pages_ = 0;
  bool has_measured_evicting_ = false;
  std::optional<uint64_t> process_started_at_ns_;  // if that was lately
  Budget budget_;                                  // what those leave
  uint64_t capacity_;  // what pinned pages and the store leave to the policy

  std::optional<uint64_t> floor_;
  uint64_t high_water_ = 0;  // the most that the job has taken, less what has been saved since
  uint64_t saved_before_ = 0;
  bool reads_around_ = false;
  std::vector<PageId> latecomers_;
  SharingGain sharing_gain_;  // since the last fork

  PageRecords pages_;
  PageIndex index_{pages_};
  PageContents contents_{pages_, store_};
  Claims claims_;
  PageQueue window_{pages_};
  PageQueue unevictable_{pages_};
  // Parking one of these would only make a copy, so they stay out of the window.
  PageQueue shared_{pages_};
  // Stored pages of mapped files. Only the policy needs their records, so the oldest are forgotten.
  PageQueue ghosts_{pages_};
  SharerRings sharers_;
  std::set<PageId> unmarked_;
  FrameQueue deferred_reads_{contents_.frames};

  std::vector<SpaceAccount> accounts_{1};
  uint64_t pinned_ = 0;
  uint64_t aliases_ = 0;
  uint64_t aliases_with_slots_ = 0;
  uint64_t zero_copies_ = 0;
  uint64_t unprotected_ = 0;
  uint64_t promised_ = 0;  // resident while they are being installed
  uint64_t overdraft_ = 0;
  bool is_budget_lifted_ = false;

  WindowRules window_rules_;
  Prefetcher prefetcher_;
  int32_t protection_credit_ = 0;  // what protecting clean pages has lately saved
  bool wants_victims_ = false;
  uint32_t eager_turn_ = 0;
  uint32_t fallback_hand_ = 0;
  std::vector<Victim> parked_victims_;
  std::vector<PageId> evicted_;
  // By page number, the first sharer that this round has evicted. The others take its slot.
  std::unordered_map<uint64_t, PageId> evicted_sharers_;

  Counters counters_;
  Histogram latency_ns_;
  MissCurve miss_curve_;
  StallClock stall_;
  double stall_page_ns_ = 0;
  // The stall curve covers the time since the budget was about as it is now.
  StallRecord curve_start_;
  uint64_t curve_budget_ = 0;
  [[maybe_unused]] uint64_t operations_unchecked_ = 0;  // only a debug build counts
};

}  // namespace mpager

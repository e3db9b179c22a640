#include "userspace/pager/table/page_table.hpp"

#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/pager/table/table_lock.hpp"

namespace mpager {
namespace {

// The first evictions fill buffers faster than a survey can count them.
constexpr uint64_t kPagesForFirstEvictions = 3 * kMiB / 2 / kPageBytes;
// New processes may take this much before they are measured.
constexpr uint64_t kPagesForNewProcesses = 3 * kMiB / 2 / kPageBytes;
// Steering leaves this much uncompressed, since less would save too little to be worth a fault.
constexpr uint64_t kLeastPagesLeft = 4 * kMiB / kPageBytes;
constexpr uint64_t kStoreRecordBytes = 64;
constexpr uint64_t kNextProcessWithinNs = 5000 * kMillisecondNs;

}  // namespace

PageTable::PageTable(Budget budget, Store& store, const Checksummer& checksum, Engine& engine,
                     MappedRuns* runs)
    : store_(store),
      checksum_(checksum),
      engine_(engine),
      runs_(runs),
      whole_budget_(budget),
      budget_(budget),
      capacity_(budget.capacity()),
      window_rules_(capacity_),
      prefetcher_(capacity_) {
  store_.set_allowance(allowance());
  restart_curve();
  // A signal handler may be the one who evicts.
  parked_victims_.reserve(Budget::kLargestBatch);
  evicted_.reserve(Budget::kLargestBatch);
}

void PageTable::try_budget(Budget budget, IfWritesFail if_writes_fail) {
  const Lock lock(*this);
  if (pinned_ > budget.pages / 2) {
    throw InputError("a budget of " + format_size(budget.pages * kPageBytes) +
                     " is too small for the " + format_size(pinned_ * kPageBytes) +
                     " of pinned pages, which may take half of it");
  }
  if (budget.pages < whole_budget_.pages) {
    trial_ = Trial{whole_budget_, if_writes_fail};
    contents_.retry_failed_writes();  // their cause may have passed
  }
  resize(budget);
}

bool PageTable::end_trial() {
  const Lock lock(*this);
  judge_trial(true);
  const std::optional<Trial> trial = std::exchange(trial_, std::nullopt);
  follow_outside();
  follow_capacity();
  if (trial && trial->verdict == Trial::kTooSmall) {
    throw InputError("that budget leaves " + format_size(trial->pages_left * kPageBytes) +
                     " for pages, which is too small for the compressed pages, since they have "
                     "nowhere else to go");
  }
  return !trial || trial->verdict == Trial::kOpen;
}

// A refusal cannot wait for the end: the store could outgrow the earlier budget too, or a fault
// find no room.
void PageTable::judge_trial(bool is_final) {
  if (!trial_ || trial_->verdict != Trial::kOpen) [[likely]] {
    return;
  }
  if (const Store::Fit fit = store_.fit();
      is_final ? fit != Store::Fit::kYes : fit == Store::Fit::kNo) {
    trial_->verdict = Trial::kTooSmall;
  } else if (contents_.has_failed_writes() && room() < budget_.reserve &&
             trial_->if_writes_fail == IfWritesFail::kKeepEarlierBudget) {
    trial_->verdict = Trial::kWriteFailed;
  } else {
    return;
  }
  trial_->pages_left = budget_.pages;
  resize(trial_->earlier);
}

void PageTable::resize(Budget budget) {
  whole_budget_ = budget;
  follow_outside();
  follow_capacity(true);
  restart_curve();
}

void PageTable::set_floor(std::optional<uint64_t> pages) {
  const Lock lock(*this);
  floor_ = pages;
  high_water_ = total();
  resize(whole_budget_);
}

void PageTable::expect_processes() {
  const Lock lock(*this);
  process_started_at_ns_ = monotonic_ns();
}

void PageTable::set_outside(uint64_t pages) {
  const Lock lock(*this);
  if (process_started_at_ns_ && monotonic_ns() > *process_started_at_ns_ + kNextProcessWithinNs) {
    process_started_at_ns_.reset();
  }
  // One measurement may include memory that is about to be adopted.
  counters_.peak_outside = std::max(counters_.peak_outside, std::min(pages, outside_pages_));
  outside_.note_measured(pages, records());
  has_measured_evicting_ = counters_.evictions > kPagesForFirstEvictions;
  follow_outside();
  follow_capacity();
  const uint64_t saved = excess(unique_pages(), resident());
  high_water_ = excess(high_water_, excess(saved, std::exchange(saved_before_, saved)));
  note_peaks();
  if (const uint64_t budget = steered_budget();
      std::max(budget, curve_budget_) - std::min(budget, curve_budget_) > budget / 8) {
    restart_curve();
  }
}

void PageTable::follow_outside() {
  outside_pages_ = outside_.pages(records());
  // Free frames and blocks keep some RAM that no room covers.
  const uint64_t headroom = whole_budget_.batch * 3 / 2 +
                            (process_started_at_ns_ ? kPagesForNewProcesses : 0) +
                            (has_measured_evicting_ ? 0 : kPagesForFirstEvictions);
  const Store::Usage store = store_.usage();
  // If storing a page that does not shrink took room, each would force out more, without end.
  const uint64_t forgiven = store.unshrunk_pages * kStoreRecordBytes / kPageBytes;
  budget_ =
      whole_budget_.less(outside_pages_ > 0 ? excess(outside_pages_ + headroom, forgiven) : 0);
  if (is_on_trial() && store.has_only_ram) {
    budget_ = budget_.less(whole_budget_.trial_margin());
  }
}

void PageTable::set_overdraft(uint64_t pages) {
  const Lock lock(*this);
  overdraft_ = pages;
}

void PageTable::set_budget_lifted(bool is_lifted) {
  const Lock lock(*this);
  is_budget_lifted_ = is_lifted;
}

Pressure PageTable::pressure() {
  const Lock lock(*this);
  judge_trial(false);
  const Store::Usage store = store_.usage();
  contents_.note_store_ram(store.ram);
  follow_outside();
  // Victims that are chosen long before they are needed are poor ones.
  const uint64_t lead = 2 * budget_.reserve + 4 * budget_.batch;
  if (const bool wanted = room() < (wants_victims_ ? 2 * lead : lead); wanted != wants_victims_) {
    engine_.want_victims(wants_victims_ = wanted);
  }
  return {.budget = budget_,
          .resident = resident(),
          .limit = limit(),
          .room = room(),
          .shortfall = excess(spoken_for() - contents_.leaving() + budget_.reserve, limit()),
          .window_excess = floor_ || is_budget_lifted_ ? 0 : window_excess(),
          .frames = contents_.frames.in_use(),
          .pinned = pinned_,
          .unevictable = unevictable_.size(),
          .unprotected_aliases = std::min(unprotected_, aliases_),
          .unfinished_writes = contents_.unfinished_writes(),
          .file_writes_queued = contents_.file_writes_queued(),
          .has_writing_to_do = contents_.has_writes() || store.needs_upkeep,
          .has_failed_writes = contents_.has_failed_writes(),
          .has_too_many_runs = has_too_many_runs(),
          .is_on_trial = is_on_trial() && store.has_only_ram,
          .has_spare_ram = store.needs_trim || contents_.frames.ram().needs_trim(spare_frames())};
}

std::vector<PageView> PageTable::pages_in(KeyRange range, bool (*test)(PageState)) {
  const Lock lock(*this);
  std::vector<PageView> found;
  index_.for_each(range, [&](PageId id) {
    if (test == nullptr || test(pages_[id].state)) {
      found.push_back(view(id));
    }
  });
  return found;
}

std::vector<PageView> PageTable::unmarked_in(SpaceId space) {
  const Lock lock(*this);
  std::vector<PageView> found;
  for (const PageId id : unmarked_) {
    if (space_of(pages_[id].key) == space) {
      found.push_back(view(id));
    }
  }
  return found;
}

std::string PageTable::explain_failed_read(const Arrival& arrival) {
  const Lock lock(*this);
  const MappedFile* file = contents_.files.file_of(arrival.fault.key);
  return file != nullptr ? file->explain(Direction::kRead, arrival.error)
                         : store_.explain(Direction::kRead, arrival.error);
}

SpaceAccount PageTable::account(SpaceId space) {
  const Lock lock(*this);
  return space < accounts_.size() ? accounts_[space] : SpaceAccount{};
}

// What the policy, the window and the store size themselves by.
Budget PageTable::held_budget() const {
  if (!floor_) {
    return budget_;
  }
  const uint64_t pages = std::max(resident(), kLeastPagesLeft);
  return Budget(std::min(budget_.pages, pages + Budget(pages * kPageBytes).reserve) * kPageBytes);
}

uint64_t PageTable::steered_budget() const {
  return std::min(whole_budget_.pages, floor_ ? std::max(*floor_, high_water_) : UINT64_MAX);
}

// A page that is taken may push a compressed one out of RAM too.
uint64_t PageTable::spare_pages() const {
  return floor_ ? std::min(excess(total(), *floor_) / 2,
                           excess(uncompressed(), (keeps_shared() ? shared_.size() : 0) + pinned_ +
                                                      kLeastPagesLeft))
                : 0;
}

uint32_t PageTable::spare_frames() const {
  return floor_ ? held_budget().spare_frames(0) : budget_.spare_frames(room());
}

Store::Allowance PageTable::allowance() const {
  const uint64_t held = held_budget().pages;
  const bool is_sparing = floor_ && total() > *floor_ && held < budget_.pages;
  // A store with nowhere to spill would refuse pages that there is room for.
  const uint64_t pages = is_sparing && !store_.usage().has_only_ram ? held : budget_.pages;
  return {.budget = pages,
          .movable = excess(pages, unevictable_.size() + pinned_),
          .is_on_trial = is_on_trial(),
          .is_sparing = is_sparing};
}

// Tells the store what it may take, and the policy, the window and the prefetcher what is left.
void PageTable::follow_capacity(bool always) {
  store_.set_allowance(allowance());
  const Store::Usage store = store_.usage();
  // Pins in a process have no limit, and may exceed the budget.
  const uint64_t whole = held_budget().capacity();
  const uint64_t capacity = std::max(
      whole / 32,
      excess(whole, std::min(pinned_, whole * 3 / 4) + std::min(store.ram, store.ram_limit)));
  if (always || std::max(capacity, capacity_) - std::min(capacity, capacity_) > capacity / 32) {
    capacity_ = capacity;
    window_rules_.resize(capacity);
    prefetcher_.resize(capacity);
    engine_.set_capacity(capacity, budget_.batch);
  }
}

uint64_t PageTable::resident() const {
  return window_.size() + shared_.size() + unevictable_.size() + pinned_ + contents_.ram() +
         promised_;
}

uint64_t PageTable::limit() const {
  if (is_budget_lifted_) [[unlikely]] {
    return kPagesInSpace;
  }
  return std::max(budget_.pages, unevictable_.size() + pinned_ + budget_.pages / 4) + overdraft_;
}

uint64_t PageTable::room() const { return excess(limit(), spoken_for()); }

uint64_t PageTable::window_excess() const {
  if (has_too_many_runs()) [[unlikely]] {
    const uint64_t newest = std::min<uint64_t>(budget_.held, runs_->most / 2);
    return std::min<uint64_t>(2 * budget_.batch, excess(window_.size(), newest));
  }
  const uint64_t fixed = unevictable_.size() + pinned_ + shared_.size();
  const bool watches_hits = (counters_.evictions > 0 || floor_) && engine_.wants_hits();
  return watches_hits ? excess(window_.size() + fixed,
                               std::max(window_rules_.mapped_limit(), fixed + capacity_ / 8))
                      : 0;
}

PageState PageTable::state_at(PageKey key) const {
  const PageId id = index_.find(key);
  return id == kNoPage ? PageState::kFree : pages_[id].state;
}

// Only the protection of a clean page. That of a shared one is with its sharers.
bool PageTable::is_protected(PageId id) const {
  return pages_[id].slot != Slot::kNone && contents_.slots.is_protected(pages_[id].slot);
}

PageView PageTable::view(PageId id) const {
  const PageState state = pages_[id].state;
  return {pages_[id].key, id, state, is_shared(state) && sharers_.is_protected(id)};
}

PageId PageTable::create(PageKey key) {
  const PageId id = pages_.create(key);
  index_.insert(id);
  prefetcher_.note_footprint(pages_.in_use());
  if (space_of(key) >= accounts_.size()) [[unlikely]] {
    accounts_.resize(2 * space_of(key) + 1);
  }
  ++accounts_[space_of(key)].managed;
  return id;
}

void PageTable::add_mapped(PageKey key) {
  if (const PageId zero = index_.find(key); zero != kNoPage) {
    destroy(zero);
  }
  const PageId id = create(key);
  enter_program(id);
  engine_.admit(id, renew(id), true);
  note_peaks();
}

void PageTable::erase(KeyRange range) {
  index_.sweep(range, [this](PageId id) {
    destroy(id);
    return PageIndex::Verdict::kErase;
  });
}

void PageTable::destroy(PageId id) {
  Page& page = pages_[id];
  const bool is_known_to_policy = page.state != PageState::kAlias && page.state != PageState::kZero;
  if (is_in_program(page.state)) {
    leave_program(id);
  } else if (page.state == PageState::kStored) {
    leave_store(id);
  } else if (page.state == PageState::kZero) {
    zero_copies_ -= page.is_copy ? 1 : 0;
  } else {
    contents_.leave_frame(page);
  }
  unmarked_.erase(id);
  --accounts_[space_of(page.key)].managed;
  settle_prefetch(page);
  contents_.release(page.slot);
  renew(id);
  pages_.destroy(id);
  if (is_known_to_policy) {
    miss_curve_.forget(id);
    engine_.remove(id);
  }
}

void PageTable::enter_program(PageId id) {
  window_.push(id);
  pages_[id].state = PageState::kMapped;
  miss_curve_.touch(id);
  ++accounts_[space_of(pages_[id].key)].in_program;
  count_runs(pages_[id].key, 1);
}

void PageTable::leave_program(PageId id) {
  Page& page = pages_[id];
  if (page.state == PageState::kPinned) {
    --pinned_;
    --accounts_[space_of(page.key)].pinned;
  } else {
    leave_queue(id);
  }
  if (is_protected(id)) {
    contents_.slots.set_protected(page.slot, false);
  }
  --accounts_[space_of(page.key)].in_program;
  count_runs(page.key, -1);
}

void PageTable::leave_queue(PageId id) {
  if (is_shared(pages_[id].state)) {
    leave_sharers(id);
    return;
  }
  const bool is_unevictable = pages_[id].state == PageState::kUnevictable;
  (is_unevictable ? unevictable_ : window_).erase(id);
  accounts_[space_of(pages_[id].key)].unevictable -= is_unevictable ? 1 : 0;
}

void PageTable::enter_store(PageId id) {
  pages_[id].state = PageState::kStored;
  pages_[id].is_announced = false;
  settle_prefetch(pages_[id]);
  if (is_file_slot(pages_[id].slot)) {
    ghosts_.push(id);
  } else {
    pages_[id].evicted_at = static_cast<uint32_t>(counters_.evictions);
  }
}

void PageTable::leave_store(PageId id) {
  if (is_file_slot(pages_[id].slot)) {
    ghosts_.erase(id);
  }
}

void PageTable::enter_zero(PageId id, bool is_copy) {
  pages_[id].state = PageState::kZero;
  pages_[id].is_copy = is_copy;
  zero_copies_ += is_copy ? 1 : 0;
}

// False if it was so already.
bool PageTable::mark_unevictable(PageId id) {
  if (pages_[id].state == PageState::kUnevictable) {
    return false;
  }
  leave_queue(id);
  unevictable_.push(id);
  ++accounts_[space_of(pages_[id].key)].unevictable;
  pages_[id].state = PageState::kUnevictable;
  withdraw(id);
  note_peaks();
  return true;
}

// For a page that the policy is to forget, though it did not choose it.
void PageTable::withdraw(PageId id) {
  renew(id);
  engine_.remove(id);
}

Generation PageTable::renew(PageId id) {
  const auto generation = static_cast<Generation>(pages_[id].generation + 1);
  pages_[id].generation = generation;
  return generation;
}

void PageTable::settle_prefetch(Page& page) {
  if (page.is_prefetched) {
    prefetcher_.on_waste(page.key);
    page.is_prefetched = false;
  }
}

void PageTable::count_runs(PageKey key, int64_t sign) {
  if (runs_ != nullptr) {
    const auto mapped_at = [this](PageKey other) { return is_in_program(state_at(other)) ? 1 : 0; };
    runs_->count += sign * (1 - mapped_at(key - 1) - mapped_at(key + 1));
  }
}

}  // namespace mpager

// The transitions that bring pages in.
#include <cstring>

#include "userspace/pager/table/table_lock.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLongestUnsharedRun = 64;
constexpr uint64_t kGhostsForEachPage = 4;
constexpr uint64_t kLongestEagerRun = 8;
constexpr uint32_t kEagerPeriod = 4;

bool is_touched(PageState state) { return state != PageState::kFree && state != PageState::kZero; }

}  // namespace

void PageTable::begin_fault(const Fault& fault, const FaultRules& rules, FaultPlan& plan,
                            Reads& reads) {
  const Lock lock(*this);
  plan.run = {fault.key};
  plan.cost = FaultCost::kNone;
  plan.need = FaultPlan::Need::kNone;
  plan.promised = 0;
  plan.step = plan_fault(fault, rules, plan, reads);
  if (plan.step >= Step::kZeroFill) {
    claims_.add(plan.claimed = plan.run.range());
    promised_ += plan.promised;
  }
}

FaultPlan::Step PageTable::plan_fault(const Fault& fault, const FaultRules& rules, FaultPlan& plan,
                                      Reads& reads) {
  if (claims_.contains(fault.key)) {
    return Step::kTryAgain;
  }
  prefetcher_.expect(fault.key);
  const PageId id = find_or_add_stored(fault.key);
  const PageState state = id == kNoPage ? PageState::kFree : pages_[id].state;
  const bool needs_room = is_in_program(state)
                              ? fault.is_write && is_shared(state)
                              : !is_touched(state) || (state != PageState::kReading &&
                                                       !contents_.is_only_parked(pages_[id]));
  if ((fault.is_guess && (state != PageState::kParked || needs_room)) ||
      (rules.only_brings_back &&
       (fault.is_protected || is_in_program(state) || !is_touched(state)))) {
    return Step::kTryAgain;
  }
  if (needs_room && room() == 0 && !rules.may_overdraw) {
    return Step::kNoRoom;
  }
  if (rules.shares_pages && fault.is_protected && (is_in_program(state) || !is_touched(state))) {
    plan.run = run_to_unshare(fault.key);
    return Step::kUnshare;
  }
  if (!is_touched(state)) {
    if (number_of(fault.key) >= kPagesInSpace) {
      throw Error("the program uses addresses above 2^48, which mpager cannot manage");
    }
    plan.run = rules.may_fill_ahead ? first_touch_run(fault.key) : plan.run;
    plan.promised = plan.run.length;
    plan.cost = FaultCost::kFirstTouch;
    return Step::kZeroFill;
  }
  if (is_in_program(state)) {
    if (claims_.is_leaving(fault.key)) {
      return Step::kTryAgain;
    }
    if (fault.is_write && is_protected(id)) {
      mark_written_to(id);
      return Step::kUnprotect;
    }
    plan.has_file = contents_.files.file_of(fault.key) != nullptr;
    return Step::kRecheck;
  }
  if (contents_.of(pages_[id]) != nullptr) {
    plan_mapping(id, fault, rules, plan, reads);
    return Step::kMap;
  }
  plan.need = await_read(id, fault, reads);
  return Step::kAwaitRead;
}

void PageTable::finish_fault(const FaultPlan& plan, KeyRange done, Reads& reads) {
  const Lock lock(*this);
  claims_.remove(plan.claimed);
  promised_ -= plan.promised;
  if (plan.step == Step::kMap) {
    finish_mapping(plan, done, reads);
  } else if (plan.step == Step::kZeroFill) {
    for (uint64_t step = 0; step < done.pages(); ++step) {
      add_mapped(plan.run.is_falling ? done.end - 1 - step : done.first + step);
    }
    counters_.first_touch_faults += done.pages() > 0 ? 1 : 0;
  } else if (plan.step == Step::kRecheck && plan.has_file) {
    erase(done);
  } else if (plan.step != Step::kUnprotect) {
    // These pages are new copies, or new zeros.
    index_.for_each(
        done, [this](PageId id) { is_protected(id) ? mark_written_to(id) : unshare_page(id); });
  }
}

// As long as the stretch of touched pages behind the fault, so at most half of it is wasted.
Run PageTable::first_touch_run(PageKey key) const {
  const auto is_touched_at = [this](PageKey other) { return is_touched(state_at(other)); };
  Run run{.start = key, .is_falling = !is_touched_at(key - 1)};
  const Run behind{.start = key, .is_falling = !run.is_falling};
  const uint64_t longest =
      std::min({kLongestZeroRun, room() / 2, run.is_falling ? number_of(key) : UINT64_MAX});
  while (run.length < longest && is_touched_at(behind.at(run.length)) &&
         is_touched_at(behind.at(run.length + 1)) && !is_touched_at(run.at(run.length)) &&
         !claims_.contains(run.at(run.length))) {
    ++run.length;
  }
  return run;
}

// Shared pages ahead count as copied too, up to half as many as lie unshared behind the fault.
Run PageTable::run_to_unshare(PageKey key) const {
  uint64_t behind = 0;
  while (behind < std::min(kLongestUnsharedRun, room()) &&
         state_at(key - behind - 1) == PageState::kMapped) {
    ++behind;
  }
  Run run{key};
  for (; run.length < kLongestUnsharedRun; ++run.length) {
    const PageState state = state_at(run.at(run.length));
    if (is_shared(state) ? run.length >= behind / 2 : state != PageState::kMapped) {
      break;
    }
  }
  return run;
}

// The page's contents are in a frame. If the space is sweeping, its parked neighbours go with it.
void PageTable::plan_mapping(PageId wanted, const Fault& fault, const FaultRules& rules,
                             FaultPlan& plan, const Reads& reads) {
  const Page& page = pages_[wanted];
  plan.is_soft_fault = !page.is_announced && !fault.is_guess;
  plan.cost = page.is_announced || page.is_prefetched ? FaultCost::kHard : FaultCost::kSoft;
  plan.need = page.is_prefetched ? FaultPlan::Need::kFirstUse : FaultPlan::Need::kNone;
  plan.promised = contents_.is_only_parked(page) ? 0 : 1;
  // The kernel will not move a page that cannot be written, so those are always protected.
  const MappedFile* file = contents_.files.file_of(fault.key);
  plan.protects =
      rules.protects_clean && contents_.is_clean(page) &&
      ((file != nullptr && !file->is_writable()) || (!fault.is_write && protection_credit_ >= 0));

  Sweeps::Sweep& sweep =
      *(plan.sweep = fault.is_guess ? &(plan.no_sweep = {}) : &rules.sweeps.follow(fault.key));
  counters_.prefetch_used += std::exchange(sweep.unconfirmed, 0);
  Run& run = plan.run;
  const auto is_prefetched_at = [this](PageKey key) {
    const PageId id = index_.find(key);
    return id != kNoPage && pages_[id].is_prefetched;
  };
  // A page that was worth reading is worth mapping. But then nobody learns whether it was used, so
  // now and then they are left to fault.
  const bool is_eager =
      plan.cost == FaultCost::kHard && !fault.is_guess && ++eager_turn_ % kEagerPeriod != 0;
  run.is_falling =
      sweep.steps > 0 ? sweep.is_falling : is_eager && !is_prefetched_at(fault.key + 1);
  const uint64_t most = reads.prefetches ? budget_.held / 2 : 1;
  plan.swept = std::min<uint64_t>(sweep.run_length(), most);
  const uint64_t longest =
      is_eager ? std::max(plan.swept, std::min(kLongestEagerRun, most)) : plan.swept;
  plan.ids[0] = wanted;
  plan.sources[0] = contents_.of(page);
  for (; run.length < longest; ++run.length) {
    const PageId id = index_.find(run.at(run.length));
    if (id == kNoPage || !contents_.is_only_parked(pages_[id]) ||
        (run.length >= plan.swept && !pages_[id].is_prefetched) ||
        (plan.protects && !contents_.is_clean(pages_[id])) ||
        claims_.contains(run.at(run.length))) {
      break;
    }
    plan.ids[run.length] = id;
    plan.sources[run.length] = contents_.of(pages_[id]);
  }
  // A claim keeps a parked page in its frame. But a stored one's goes when its write ends.
  if (page.state == PageState::kStored) {
    std::memcpy(plan.unwritten.data(), plan.sources[0], kPageBytes);
    plan.sources[0] = plan.unwritten.data();
  }
}

void PageTable::finish_mapping(const FaultPlan& plan, KeyRange installed, Reads& reads) {
  plan.sweep->mapped = installed;
  if (installed.pages() == 0) {
    return;
  }
  // A falling run that was cut short has reached only its far end.
  const uint64_t skipped = plan.run.is_falling ? plan.run.range().end - installed.end : 0;
  const std::span mapped = std::span(plan.ids).subspan(skipped, installed.pages());
  for (const PageId id : mapped) {
    // A page from a mapped file gets a checksum only if that is how a change to it would be found.
    if (const Page& page = pages_[id]; !plan.protects && page.state == PageState::kParked &&
                                       is_file_slot(page.slot) && contents_.is_clean(page) &&
                                       contents_.slots.checksum(page.slot) == Checksum{}) {
      contents_.slots.mark_written(page.slot, checksum_(contents_.of(page)));
    }
    mark_mapped(id, plan.protects);
  }
  // Only now, or a page that was evicted during the install could be read ahead.
  for (uint64_t step = skipped; const PageId id : mapped) {
    if (note_use(id, step++ < plan.swept, reads)) {
      counters_.prefetch_used += id == plan.ids[0] ? 1 : 0;
      plan.sweep->unconfirmed += id == plan.ids[0] ? 0 : 1;
    }
  }
  counters_.soft_faults += plan.is_soft_fault ? 1 : 0;
}

void PageTable::mark_mapped(PageId id, bool is_protected) {
  Page& page = pages_[id];
  const bool was_parked = page.state == PageState::kParked;
  Laps laps;
  if (was_parked) {
    const uint32_t parked_at = contents_.frames[page.frame].parked_at;
    if (parked_at != 0) {
      laps.level = page.lap_level;
      laps = window_rules_.after_soft_fault(
          laps, static_cast<uint32_t>(counters_.pages_parked) - parked_at);
    }
    contents_.leave_frame(page);
  } else {
    leave_store(id);
  }
  if (is_protected) {
    contents_.slots.set_protected(page.slot, true);
  }
  page.lap_level = laps.level;
  page.laps_left = laps.left;
  enter_program(id);
  ++counters_.pages_returned;
  if (page.slot != Slot::kNone && contents_.slots.is_shared(page.slot)) {
    sharing_gain_.note_copy();
  }
  if (!was_parked) {
    engine_.admit(id, renew(id), true);
  } else if (!page.is_announced) {
    engine_.access(id, renew(id));
  }
  page.is_announced = false;
  note_peaks();
}

void PageTable::mark_written_to(PageId id) {
  contents_.slots.set_protected(pages_[id].slot, false);
  protection_credit_ = std::max(protection_credit_ - kWriteFaultPrice, -kMostProtectionCredit);
  ++counters_.write_faults;
}

// The id of a page, with a new record if it is an unknown page of a file; else kNoPage.
PageId PageTable::find_or_add_stored(PageKey key) {
  PageId id = index_.find(key);
  if (id != kNoPage || contents_.files.file_of(key) == nullptr) {
    return id;
  }
  // Two, so that the queue catches up when it has fallen behind.
  for (int tries = 0; tries < 2 && ghosts_.size() > kGhostsForEachPage * budget_.pages; ++tries) {
    const Page& ghost = pages_[ghosts_.oldest()];
    contents_.is_clean(ghost) && !claims_.contains(ghost.key)
        ? erase(KeyRange::page(ghost.key))
        : ghosts_.send_to_back(ghosts_.oldest());
  }
  id = create(key);
  pages_[id].slot = contents_.slots.allocate_file_slot();
  contents_.slots.mark_written(pages_[id].slot, {});
  enter_store(id);
  return id;
}

}  // namespace mpager

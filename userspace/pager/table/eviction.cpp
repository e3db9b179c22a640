// The transitions that take pages out.
#include <cstring>

#include "userspace/pager/table/table_lock.hpp"

namespace mpager {
namespace {

constexpr uint32_t kFramesSearchedForFallback = 256;
constexpr uint64_t kPartPassedOver = 64;
// Work on a batch lets faults have the lock this often.
constexpr uint32_t kPagesBetweenTurns = 16;

}  // namespace

size_t PageTable::choose_victims(std::vector<ParkRequest>& requests, bool may_fall_back,
                                 uint32_t most) {
  const Lock lock(*this);
  follow_capacity();
  parked_victims_.clear();
  evicted_sharers_.clear();
  size_t passed_over = 0;
  PageId id = next_victim();
  const bool falls_back = id == kNoPage && may_fall_back && room() == 0;
  const auto next = [&] { return falls_back ? fallback_victim() : next_victim(); };
  id = falls_back ? next() : id;
  for (uint32_t chosen = 1; id != kNoPage; ++chosen) {
    if (pages_[id].state == PageState::kParked) {
      parked_victims_.push_back({id, pages_[id].generation});
    } else if (is_shared(pages_[id].state) && keeps_shared()) {
      assume_in_use(id);
      ++passed_over;
    } else {
      request(id, true, requests);
    }
    if (chosen % kPagesBetweenTurns == 0) {
      mutex_.let_others_in();
    }
    id = chosen < std::min(most, budget_.batch) ? next() : kNoPage;
  }
  mutex_.let_others_in();
  evict_parked_victims();
  return parked_victims_.size() + passed_over;
}

// Like the others that choose, it sends the page to the back of its queue, so that it is not chosen
// twice.
PageId PageTable::next_victim() {
  while (const std::optional<Victim> victim = engine_.take_victim()) {
    const PageLedger::Entry entry = pages_.entry(victim->page);
    if (entry.evictable && entry.generation == victim->generation) {
      if (entry.mapped) {
        (is_shared(pages_[victim->page].state) ? shared_ : window_).send_to_back(victim->page);
      } else {
        warm_cache(&contents_.frames[pages_[victim->page].frame]);
        contents_.slots.warm(pages_[victim->page].slot);
      }
      return victim->page;
    }
  }
  return kNoPage;
}

PageId PageTable::fallback_victim() {
  const FramePool& frames = contents_.frames;
  ++counters_.fallback_victims;
  for (uint32_t searched = 0; searched < std::min(frames.ram().limit(), kFramesSearchedForFallback);
       ++searched) {
    fallback_hand_ = (fallback_hand_ + 1) % frames.ram().limit();
    const PageId id = frames[FrameId{fallback_hand_}].owner;
    if (id != kNoPage && pages_[id].state == PageState::kParked && !pages_[id].is_announced) {
      return id;
    }
  }
  PageQueue& queue = shared_.size() > window_.size() ? shared_ : window_;
  const PageId id = queue.oldest();
  if (id != kNoPage) {
    queue.send_to_back(id);
  }
  return id;
}

// Clean ones go one by one, and dirty ones together, to get adjacent slots.
void PageTable::evict_parked_victims() {
  const auto is_current = [this](Victim victim) {
    const Page& page = pages_[victim.page];
    return page.generation == victim.generation && page.state == PageState::kParked &&
           !claims_.contains(page.key);
  };
  for (size_t index = 0; index < parked_victims_.size(); ++index) {
    if (Victim victim = parked_victims_[index];
        is_current(victim) && pages_[victim.page].slot != Slot::kNone) {
      store_parked(std::span(&victim.page, 1));
    }
    if (index % kPagesBetweenTurns == 0) {
      mutex_.let_others_in();
    }
  }
  evicted_.clear();
  for (const Victim victim : parked_victims_) {
    if (is_current(victim)) {
      evicted_.push_back(victim.page);
    } else if (pages_[victim.page].generation == victim.generation &&
               pages_[victim.page].state != PageState::kStored) {
      engine_.hand_back(victim);  // a fault is mapping it, which the policy may not hear of
    }
  }
  store_parked(evicted_);
}

void PageTable::choose_to_park(std::vector<ParkRequest>& requests, uint32_t most) {
  const Lock lock(*this);
  follow_capacity();
  const uint64_t excess = window_excess();
  // Each call on a space has a price, so pages are parked in good numbers or beside victims.
  if (excess < budget_.batch / 2 && requests.empty() && !has_too_many_runs()) {
    return;
  }
  most = std::min<uint64_t>(excess, std::min(most, 2 * budget_.batch));
  for (uint64_t page = requests.size(); page < most && window_.size() > 0; ++page) {
    request(next_to_park(), false, requests);
    if (page % kPagesBetweenTurns == 0) {
      mutex_.let_others_in();
    }
  }
}

PageId PageTable::next_to_park() {
  while (true) {
    const PageId id = window_.oldest();
    window_.send_to_back(id);
    if (pages_[id].laps_left == 0) {
      return id;
    }
    --pages_[id].laps_left;
    assume_in_use(id);
  }
}

// As with the pager's own victims, the policy finds out when it next hears of the page.
void PageTable::choose_latecomers(std::vector<ParkRequest>& requests, uint32_t most) {
  const Lock lock(*this);
  auto next = latecomers_.begin();
  for (; next != latecomers_.end() && requests.size() < most; ++next) {
    if (pages_[*next].state == PageState::kMapped) {
      request(*next, true, requests);
    }
  }
  latecomers_.erase(latecomers_.begin(), next);
}

void PageTable::pass_over(uint64_t pages) {
  const Lock lock(*this);
  for (uint64_t page = 0; page < std::min(pages, window_.size() / kPartPassedOver); ++page) {
    const PageId id = window_.oldest();
    window_.send_to_back(id);
    assume_in_use(id);
    if (page % kPagesBetweenTurns == 0) {
      mutex_.let_others_in();
    }
  }
}

void PageTable::assume_in_use(PageId id) {
  miss_curve_.refresh(id);
  engine_.access(id, renew(id), MPAGER_REQUEST_ASSUMED);
}

void PageTable::choose_unevictable(std::vector<ParkRequest>& requests) {
  const Lock lock(*this);
  while (requests.size() < std::min<uint64_t>(unevictable_.size(), budget_.batch)) {
    request(unevictable_.oldest(), false, requests);
    unevictable_.send_to_back(unevictable_.oldest());
  }
}

void PageTable::evict(KeyRange range, std::vector<ParkRequest>& requests) {
  const Lock lock(*this);
  evicted_.clear();
  index_.for_each(range, [&](PageId id) {
    if (can_be_parked(pages_[id].state)) {
      request(id, false, requests);
    } else if (pages_[id].state == PageState::kParked && !claims_.contains(pages_[id].key)) {
      evicted_.push_back(id);
    }
  });
  store_parked(evicted_);
  std::ranges::for_each(evicted_, [this](PageId id) { withdraw(id); });
}

void PageTable::request(PageId id, bool is_victim, std::vector<ParkRequest>& requests) const {
  // The rest of the batch is chosen while this record comes from memory.
  contents_.slots.warm(pages_[id].slot);
  // A shared page frees nothing until all have let go of it.
  const bool takes_sharers = is_victim && is_shared(pages_[id].state);
  PageId member = id;
  do {
    requests.push_back({.key = pages_[member].key,
                        .id = member,
                        .generation = pages_[member].generation,
                        .is_victim = is_victim,
                        .is_shared = takes_sharers,
                        .is_unchosen = member != id});
    member = takes_sharers ? sharers_.next(member) : id;
  } while (member != id);
}

size_t PageTable::begin_park(std::span<ParkRequest>& requests) {
  const Lock lock(*this);
  size_t claimed = 0;
  size_t progress = 0;
  for (ParkRequest& request : requests) {
    const Page& page = pages_[request.id];
    if (page.generation != request.generation || !can_be_parked(page.state)) {
      continue;
    }
    if (page.key != request.key || claims_.contains(request.key) || is_budget_lifted_) {
      hand_back(request);
    } else if (request.is_kept) {
      progress += mark_unevictable(request.id) ? 1 : 0;
    } else if (request.is_victim || !is_shared(page.state)) {
      request.is_protected = is_protected(request.id);
      request.needs_contents =
          !request.is_protected || !request.is_victim || contents_.needs_write(page.slot);
      request.needs_checksum = page.slot != Slot::kNone || request.is_shared;
      request.has_file = contents_.files.file_of(request.key) != nullptr;
      requests[claimed++] = request;
    }
  }
  claims_.set_leaving(requests = requests.first(claimed));
  return progress;
}

// A victim needs none if its slot has the same contents.
void PageTable::lend_frames(std::span<const ParkRequest> requests, std::span<ParkResult> results) {
  const Lock lock(*this);
  for (size_t index = 0; index < requests.size(); ++index) {
    const ParkRequest& request = requests[index];
    ParkResult& result = results[index];
    const Slot slot = pages_[request.id].slot;
    if (result.outcome == ParkOutcome::kTaken && !result.is_zero && request.needs_contents &&
        (!request.is_victim || contents_.needs_write(slot) ||
         contents_.slots.checksum(slot) != result.checksum)) {
      result.frame = contents_.frames.borrow();
      result.frame_data = contents_.frames.data(result.frame);
    }
  }
}

size_t PageTable::finish_park(std::span<ParkRequest>& requests, std::span<const ParkResult> results,
                              ParkTry attempt, bool leaves_markers) {
  std::array<PageId, kMaxParkPages> dirty_victims;
  std::array<PageId, kMaxParkPages> unchosen;
  size_t dirty_count = 0;
  size_t unchosen_count = 0;
  size_t again = 0;
  size_t progress = 0;
  const Lock lock(*this);
  for (size_t index = 0; index < requests.size(); ++index) {
    // Until then the lists hold pages that a fault could change.
    if (dirty_count == 0 && again == 0 && index % kPagesBetweenTurns == 0) {
      mutex_.let_others_in();
    }
    const ParkRequest request = requests[index];
    const ParkOutcome outcome = results[index].outcome;
    if (outcome == ParkOutcome::kChanging) {
      hand_back(request);
    } else if (outcome == ParkOutcome::kShared && attempt == ParkTry::kFirst) {
      unshare_page(request.id);  // the space is making a copy
      requests[again++] = request;
    } else if (outcome == ParkOutcome::kRefused && attempt == ParkTry::kFirst && leaves_markers) {
      requests[again] = request;
      requests[again++].was_refused = true;
    } else if (outcome == ParkOutcome::kAbsent) {
      erase(KeyRange::page(request.key));
      ++progress;
    } else if (outcome == ParkOutcome::kTaken) {
      record_taken(request, results[index], leaves_markers);
      if (request.is_victim && pages_[request.id].state == PageState::kParked) {
        dirty_victims[dirty_count++] = request.id;
      }
      if (request.is_victim && request.is_unchosen) {
        unchosen[unchosen_count++] = request.id;
      }
      ++progress;
    } else {
      progress += mark_unevictable(request.id) ? 1 : 0;
    }
  }
  store_parked(std::span(dirty_victims).first(dirty_count));
  std::for_each_n(unchosen.begin(), unchosen_count, [this](PageId id) { withdraw(id); });
  requests = requests.first(again);
  if (attempt != ParkTry::kResumed) {
    claims_.set_leaving(requests);
  }
  return progress;
}

void PageTable::record_taken(const ParkRequest& request, const ParkResult& result,
                             bool leaves_markers) {
  const PageId id = request.id;
  counters_.pages_taken += request.is_unchosen ? 0 : 1;
  if (request.is_shared && !request.is_unchosen) {
    sharing_gain_.note_eviction();
  }
  counters_.evictions += result.is_zero ? 1 : 0;
  if (result.is_zero && !leaves_markers) {
    erase(KeyRange::page(request.key));
    return;
  }
  if (result.is_zero) {
    leave_program(id);
    contents_.release(std::exchange(pages_[id].slot, Slot::kNone));
    enter_zero(id, request.is_unchosen);
    miss_curve_.forget(id);
    withdraw(id);
  } else if (!request.is_shared || result.frame == FrameId::kNone ||
             !evict_as_duplicate(id, result)) {
    mark_parked(id, result, request.is_victim);
  }
  if (result.is_unmarked) {
    unmarked_.insert(id);
  }
}

// Evicts a page into the slot of the sharer that went first, if that holds the same.
bool PageTable::evict_as_duplicate(PageId id, const ParkResult& result) {
  const Page& first =
      pages_[evicted_sharers_.try_emplace(number_of(pages_[id].key), id).first->second];
  if (first.state != PageState::kStored) {
    return false;
  }
  const std::byte* unwritten = contents_.of(first);
  if (unwritten != nullptr ? std::memcmp(unwritten, result.frame_data, kPageBytes) != 0
                           : contents_.slots.checksum(first.slot) != result.checksum) {
    return false;
  }
  contents_.frames.free(contents_.frames.adopt(result.frame, id));
  leave_program(id);
  contents_.slots.retain(first.slot);
  contents_.release(std::exchange(pages_[id].slot, first.slot));
  enter_store(id);
  ++counters_.evictions;
  return true;
}

// A victim that this leaves parked must be stored before the lock is released.
void PageTable::mark_parked(PageId id, const ParkResult& result, bool is_victim) {
  Page& page = pages_[id];
  const bool is_new_to_policy =
      page.state == PageState::kUnevictable || page.state == PageState::kAlias;
  const bool was_protected = is_protected(id);
  leave_program(id);
  if (!was_protected) {
    contents_.keep_slot_if_clean(page, result.checksum);
  }
  protection_credit_ =
      std::min(protection_credit_ + (page.slot != Slot::kNone ? 1 : 0), kMostProtectionCredit);
  if (result.frame == FrameId::kNone) {
    enter_store(id);
    ++counters_.evictions;
    return;
  }
  page.frame = contents_.frames.adopt(result.frame, id);
  page.state = PageState::kParked;
  if (is_victim) {
    return;
  }
  contents_.frames[page.frame].parked_at = static_cast<uint32_t>(++counters_.pages_parked);
  if (is_new_to_policy) {
    engine_.admit(id, renew(id), false);
  } else {
    engine_.park(id);
  }
}

// Dirty pages get adjacent slots in the order of their addresses.
void PageTable::store_parked(std::span<PageId> ids) {
  std::ranges::sort(ids, {}, [this](PageId id) { return PageKey{pages_[id].key}; });
  ids = ids.first(std::unique(ids.begin(), ids.end()) - ids.begin());
  contents_.assign_slots(ids);
  for (const PageId id : ids) {
    contents_.queue_write(pages_[id]);
    contents_.leave_frame(pages_[id]);
    enter_store(id);
    ++counters_.evictions;
  }
}

size_t PageTable::fail_park(std::span<const ParkRequest> requests) {
  const Lock lock(*this);
  claims_.set_leaving({});
  return std::ranges::count_if(requests, [this](const ParkRequest& request) {
    return !request.is_unchosen && mark_unevictable(request.id);
  });
}

void PageTable::hand_back(std::span<const ParkRequest> requests) {
  const Lock lock(*this);
  std::ranges::for_each(requests, [this](const ParkRequest& request) { hand_back(request); });
}

void PageTable::hand_back(const ParkRequest& request) {
  if (request.is_victim && !request.is_unchosen &&
      pages_[request.id].generation == request.generation) {
    engine_.hand_back({request.id, request.generation});
  }
}

void PageTable::return_spare_ram() {
  store_.trim();
  const Lock lock(*this);
  contents_.frames.ram().trim(spare_frames(), mutex_);
}

}  // namespace mpager

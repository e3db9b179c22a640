#include "userspace/pager/page_table.hpp"

#include <algorithm>

namespace mpager {
namespace {

constexpr uint32_t kFramesSearchedForFallback = 256;

uint64_t excess(uint64_t amount, uint64_t bound) { return amount > bound ? amount - bound : 0; }

}  // namespace

PageTable::PageTable(Budget budget, const EngineOptions& engine)
    : budget_(budget),
      window_rules_(budget.capacity()),
      prefetcher_(budget.capacity()),
      engine_(engine, pages_) {}

void PageTable::set_budget(Budget budget) {
  budget_ = budget;
  window_rules_.resize(budget.capacity());
  prefetcher_.resize(budget.capacity());
}

uint64_t PageTable::resident() const {
  return window_.size() + stuck_.size() + cache_.frames().in_use() + promised_;
}

SpaceAccount PageTable::account(SpaceId space) const {
  return space < accounts_.size() ? accounts_[space] : SpaceAccount{};
}

uint64_t PageTable::limit() const { return std::max(budget_.pages, stuck() + budget_.pages / 4); }

uint64_t PageTable::room() const { return excess(limit(), spoken_for()); }

uint64_t PageTable::shortfall() const {
  return excess(spoken_for() - cache_.leaving() + budget_.reserve, limit());
}

uint64_t PageTable::window_excess() const {
  const bool watches_hits = counters_.evictions > 0 && engine_.wants_hits();
  return watches_hits ? excess(window_.size() + stuck(),
                               std::max(window_rules_.mapped_limit(), stuck() + budget_.pages / 8))
                      : 0;
}

void PageTable::add_mapped(PageKey key) {
  const PageId id = create(key);
  enter_program(id);
  engine_.admit(id, renew(id), true);
  note_peaks();
}

void PageTable::mark_mapped(PageId id) {
  Page& page = pages_[id];
  const bool was_parked = page.state == PageState::kParked;
  Laps laps;
  if (was_parked) {
    const uint32_t parked_at = cache_.frames()[page.frame].parked_at;
    if (parked_at != 0) {
      laps.level = page.lap_level;
      laps = window_rules_.after_soft_fault(
          laps, static_cast<uint32_t>(counters_.pages_parked) - parked_at);
    }
    cache_.leave_frame(page);
  }
  page.lap_level = laps.level;
  page.laps_left = laps.left;
  enter_program(id);
  if (!was_parked) {
    engine_.admit(id, renew(id), true);
  } else if (!page.is_announced) {
    engine_.access(id, renew(id));
  }
  page.is_announced = false;
  note_peaks();
}

FrameId PageTable::begin_read(PageId id, PrefetchSource source) {
  const FrameId frame = cache_.begin_read(id);
  pages_[id].state = PageState::kReading;
  pages_[id].prefetched_by = source;
  ++counters_.pages_read;
  counters_.prefetched += source != PrefetchSource::kNone ? 1 : 0;
  note_peaks();
  return frame;
}

PageId PageTable::end_read(FrameId frame) {
  const PageId id = cache_.frames()[frame].owner;
  const bool is_wanted = cache_.frames()[frame].wanted_since_ns != 0;
  cache_.end_read(frame);
  if (id != kNoPage) {
    pages_[id].state = PageState::kParked;
    pages_[id].is_announced = is_wanted;
    engine_.admit(id, renew(id), is_wanted, is_wanted ? 0 : MPAGER_REQUEST_PREFETCHED);
  }
  return id;
}

PrefetchSource PageTable::claim_prefetched(PageId id) {
  const PrefetchSource source = pages_[id].prefetched_by;
  pages_[id].prefetched_by = PrefetchSource::kNone;
  return source;
}

PageId PageTable::next_victim() {
  while (const std::optional<Victim> victim = engine_.take_victim()) {
    const PageLedger::Entry entry = pages_.entry(victim->page);
    if (entry.evictable && entry.generation == victim->generation) {
      if (entry.mapped) {
        window_.send_to_back(victim->page);
      }
      return victim->page;
    }
  }
  return kNoPage;
}

PageId PageTable::fallback_victim() {
  const FramePool& frames = cache_.frames();
  ++counters_.fallback_victims;
  for (uint32_t searched = 0; searched < std::min(frames.limit(), kFramesSearchedForFallback);
       ++searched) {
    fallback_hand_ = (fallback_hand_ + 1) % frames.limit();
    const PageId id = frames[FrameId{fallback_hand_}].owner;
    if (id != kNoPage && pages_[id].state == PageState::kParked && !pages_[id].is_announced) {
      return id;
    }
  }
  const PageId id = window_.oldest();
  if (id != kNoPage) {
    window_.send_to_back(id);
  }
  return id;
}

PageId PageTable::next_to_park() {
  while (window_.size() > 0) {
    const PageId id = window_.oldest();
    window_.send_to_back(id);
    if (pages_[id].laps_left == 0) {
      return id;
    }
    --pages_[id].laps_left;
    miss_curve_.refresh(id);
    engine_.access(id, renew(id), MPAGER_REQUEST_ASSUMED);
  }
  return kNoPage;
}

PageId PageTable::next_stuck() {
  const PageId id = stuck_.oldest();
  if (id != kNoPage) {
    stuck_.send_to_back(id);
  }
  return id;
}

void PageTable::mark_parked(PageId id, const std::byte* contents, const Checksum& checksum,
                            bool is_victim) {
  Page& page = pages_[id];
  const bool was_stuck = page.state == PageState::kStuck;
  leave_program(id);
  cache_.keep_slot_if_clean(page, checksum);
  if (is_victim && page.slot != Slot::kNone) {
    mark_stored(id);
    return;
  }
  cache_.fill_frame(id, contents);
  page.state = PageState::kParked;
  if (is_victim) {
    return;
  }
  cache_.frames()[page.frame].parked_at = static_cast<uint32_t>(++counters_.pages_parked);
  if (was_stuck) {
    engine_.admit(id, renew(id), false);
  } else {
    engine_.park(id);
  }
}

bool PageTable::mark_stuck(PageId id) {
  if (pages_[id].state == PageState::kStuck) {
    return false;
  }
  window_.erase(id);
  stuck_.push(id);
  pages_[id].state = PageState::kStuck;
  renew(id);
  engine_.remove(id);
  note_peaks();
  return true;
}

void PageTable::hand_back(PageId id) { engine_.hand_back({id, pages_[id].generation}); }

void PageTable::evict(std::span<PageId> ids) {
  std::ranges::sort(ids, {}, [this](PageId id) { return PageKey{pages_[id].key}; });
  ids = ids.first(std::unique(ids.begin(), ids.end()) - ids.begin());
  cache_.assign_slots(ids);
  for (const PageId id : ids) {
    cache_.queue_write(pages_[id]);
    cache_.leave_frame(pages_[id]);
    mark_stored(id);
  }
}

void PageTable::forget(KeyRange range) {
  index_.sweep(range, [this](PageId id) {
    drop(id);
    return PageIndex::Verdict::kErase;
  });
}

void PageTable::move(KeyRange from, PageKey to) {
  forget({to, to + from.pages()});
  const std::vector<PageId> ids = pages_in(from);
  index_.sweep(from, [](PageId) { return PageIndex::Verdict::kErase; });
  for (const PageId id : ids) {
    pages_[id].key = pages_[id].key - from.first + to;
    index_.insert(pages_[id].key, id);
  }
}

void PageTable::fork(SpaceId parent, SpaceId child,
                     const std::function<bool(uint64_t address)>& inherits) {
  end_fork(parent);
  cache_.assign_slots(pages_in(KeyRange::whole(parent), PageState::kParked));
  index_.sweep(KeyRange::whole(parent), [&](PageId original) {
    const Page& page = pages_[original];
    if (inherits(address_of(page.key))) {
      const PageId id = create(key_of(child, address_of(page.key)));
      pages_[id].slot = page.slot;
      cache_.slots().retain(page.slot);
      if (page.is_in_program()) {
        enter_program(id);
        engine_.admit(id, renew(id), true);
      } else {
        pages_[id].state = PageState::kStored;
      }
    }
    return PageIndex::Verdict::kKeep;
  });
  note_peaks();
}

std::vector<PageId> PageTable::pages_in(KeyRange range, std::optional<PageState> state) {
  std::vector<PageId> ids;
  index_.sweep(range, [&](PageId id) {
    if (!state || pages_[id].state == *state) {
      ids.push_back(id);
    }
    return PageIndex::Verdict::kKeep;
  });
  return ids;
}

PageId PageTable::create(PageKey key) {
  const PageId id = pages_.create(key);
  index_.insert(key, id);
  if (space_of(key) >= accounts_.size()) [[unlikely]] {
    accounts_.resize(2 * space_of(key) + 1);
  }
  ++accounts_[space_of(key)].managed;
  return id;
}

void PageTable::drop(PageId id) {
  Page& page = pages_[id];
  if (page.is_in_program()) {
    leave_program(id);
  } else if (page.state != PageState::kStored) {
    cache_.leave_frame(page);
  }
  --accounts_[space_of(page.key)].managed;
  settle_prefetch(page);
  cache_.slots().release(page.slot);
  renew(id);
  pages_.destroy(id);
  miss_curve_.forget(id);
  engine_.remove(id);
}

void PageTable::enter_program(PageId id) {
  window_.push(id);
  pages_[id].state = PageState::kMapped;
  miss_curve_.touch(id);
  ++accounts_[space_of(pages_[id].key)].in_program;
}

void PageTable::leave_program(PageId id) {
  (pages_[id].state == PageState::kStuck ? stuck_ : window_).erase(id);
  --accounts_[space_of(pages_[id].key)].in_program;
}

void PageTable::mark_stored(PageId id) {
  pages_[id].state = PageState::kStored;
  pages_[id].is_announced = false;
  settle_prefetch(pages_[id]);
  ++counters_.evictions;
}

void PageTable::settle_prefetch(Page& page) {
  if (page.prefetched_by != PrefetchSource::kNone) {
    prefetcher_.on_waste(page.key, page.prefetched_by);
    page.prefetched_by = PrefetchSource::kNone;
  }
}

Generation PageTable::renew(PageId id) {
  const auto generation = static_cast<Generation>(pages_[id].generation + 1);
  pages_[id].generation = generation;
  return generation;
}

void PageTable::note_peaks() {
  counters_.peak_resident = std::max(counters_.peak_resident, resident());
  counters_.peak_managed = std::max(counters_.peak_managed, managed());
  counters_.peak_stuck = std::max(counters_.peak_stuck, stuck());
}

}  // namespace mpager

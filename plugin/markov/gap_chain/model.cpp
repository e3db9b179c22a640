#include "plugin/markov/gap_chain/model.hpp"

#include <algorithm>

namespace mpager::gap_chain {
namespace {

// A page that was read ahead is spared while this share of the capacity is admitted after it.
constexpr double kGraceShare = 0.25;

}  // namespace

Model::Model(mpager_host& host, size_t record_bytes)
    : host_(host),
      tracker_(host, record_bytes),
      sampler_(Marks{&tracker_}, host.capacity, host.random(&host)) {}

void Model::admit(const mpager_requests& misses) {
  for (const Page page : std::span(misses.pages, misses.count)) {
    admit(page, misses.flags);
  }
}

[[gnu::flatten]] void Model::access(const mpager_requests& hits) {
  for (const Page page : std::span(hits.pages, hits.count)) {
    access(page, hits.flags);
  }
}

void Model::admit(Page page, uint32_t flags) {
  ++admissions_;
  tracker_.count_miss();
  if ((flags & MPAGER_REQUEST_PREFETCHED) != 0) {
    // Its gap runs on, to end at its first use.
    tracker_.record(page).ahead = true;
    read_ahead_.push_back({page, admissions_});
  } else {
    note(page, flags, true);
  }
  while (!read_ahead_.empty() && admissions_ - read_ahead_.front().admission >
                                     static_cast<double>(host_.capacity) * kGraceShare) {
    end_oldest_grace();
  }
}

void Model::set_offered(GapRecord& state, bool offered) {
  on_offer_ += static_cast<uint32_t>(offered) - state.offered;
  state.offered = offered;
}

void Model::note(Page page, uint32_t flags, bool missed) {
  GapRecord& state = tracker_.record(page);
  if ((flags & MPAGER_REQUEST_REPLAYED) != 0) {
    tracker_.replay(page);
  } else if ((flags & MPAGER_REQUEST_ASSUMED) != 0) {
    tracker_.unwatch(page);
    state.count_use();
  } else {
    tracker_.request(page);
    if (missed) {
      state.foreseen = state.ahead;
    }
  }
  state.ahead = false;
  if (is_mapped(page)) {
    set_offered(state, false);
  } else {
    offer(page, state, missed && flags == 0);
  }
}

void Model::park(Page page) {
  if (!record(page).ahead) {
    offer(page, tracker_.record(page), true);
  }
}

void Model::offer(Page page, GapRecord& state, bool newcomer) {
  tracker_.watch(state);
  set_offered(state, true);
  sampler_.offer(page, newcomer);
}

void Model::remove(Page page) {
  withdraw(page);
  tracker_.unwatch(page);
  sampler_.forget(page);
}

Page Model::withdraw(Page page) {
  GapRecord& state = tracker_.record(page);
  set_offered(state, false);
  state.ahead = false;
  tracker_.watch(state);
  return page;
}

void Model::end_oldest_grace() {
  const Page page = read_ahead_.front().page;
  read_ahead_.pop_front();
  if (GapRecord& state = tracker_.record(page); state.ahead) {
    state.ahead = false;
    if (!is_mapped(page)) {
      offer(page, state, true);
    }
  }
}

bool Model::gather_distinct() {
  distinct_.clear();
  for (const Candidate& candidate : sampler_.gather(1)) {
    if (!is_held(candidate.page) &&
        std::ranges::find(distinct_, candidate.page) == distinct_.end()) {
      distinct_.push_back(candidate.page);
    }
  }
  return !distinct_.empty();
}

// With nothing on offer a hand sweeps the resident pages. It looks only so far for one not held.
uint32_t Model::evict_any(std::span<Page> victims) {
  constexpr uint32_t kMostHeldPassed = 1024;
  uint32_t count = 0;
  uint32_t held = 0;
  Page last_held = plugin::kNoPage;
  for (uint32_t step = 0;
       step < host_.page_limit && count < victims.size() && held < kMostHeldPassed; ++step) {
    hand_ = hand_ + 1 < host_.page_limit ? hand_ + 1 : 0;
    if ((host_.page_flags[hand_] & MPAGER_PAGE_RESIDENT) == 0) {
      continue;
    }
    if (is_held(hand_)) {
      last_held = hand_;
      ++held;
    } else {
      victims[count++] = withdraw(hand_);
    }
  }
  if (count == 0 && last_held != plugin::kNoPage) {
    victims[count++] = withdraw(last_held);
  }
  return count;
}

}  // namespace mpager::gap_chain

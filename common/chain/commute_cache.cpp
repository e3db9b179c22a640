#include "common/chain/commute_cache.hpp"

#include <algorithm>

#include "common/chain/ties.hpp"

namespace mpager::chain {
namespace {

// A pair is split when it lies more than this many times the new pair's own length from it.
constexpr double kSwitchDistance = 2 * (1 + 1e-9);

}  // namespace

void CommuteCache::request(State state, uint32_t capacity, const HittingTimes& times) {
  slots_.resize(times.states());
  Slot& slot = slots_[state];
  if (!slot.marked) {
    if (marked_ >= capacity) {
      end_phase();
    }
    slot.marked = true;
    ++marked_;
  }
  if (slot.cached) {
    return;
  }
  ++loads_;
  if (slot.pair != kNoPair) {
    set_pair(slot.pair, {.cached = state, .absent = pairs_[slot.pair].cached});
  } else if (free_.size() + pairs_.size() < capacity) {
    slot.cached = true;
    free_.push_back(state);
  } else {
    pair_up(state, times);
  }
}

void CommuteCache::clear() {
  slots_.clear();
  free_.clear();
  pairs_.clear();
  marked_ = 0;
}

// Bit 0 is the mark, bit 1 is set if the state is cached, and the rest is its mate plus one.
std::u16string CommuteCache::save() const {
  std::u16string saved;
  for (const Slot& slot : slots_) {
    saved.push_back((slot.marked ? 1 : 0) | (slot.cached ? 2 : 0));
  }
  for (const Pair& pair : pairs_) {
    saved[pair.cached] |= (pair.absent + 1) << 2;
  }
  return saved;
}

void CommuteCache::load(std::u16string_view saved) {
  clear();
  slots_.resize(saved.size());
  for (State state = 0; state < saved.size(); ++state) {
    slots_[state].marked = (saved[state] & 1) != 0;
    marked_ += saved[state] & 1;
    if (const State mate_plus_one = saved[state] >> 2; mate_plus_one != 0) {
      pairs_.emplace_back();
      set_pair(pairs_.size() - 1, {.cached = state, .absent = mate_plus_one - 1});
    } else if ((saved[state] & 2) != 0) {
      slots_[state].cached = true;
      free_.push_back(state);
    }
  }
}

void CommuteCache::end_phase() {
  free_.clear();
  pairs_.clear();
  marked_ = 0;
  for (State state = 0; state < slots_.size(); ++state) {
    Slot& slot = slots_[state];
    if (slot.marked) {
      loads_ += slot.cached ? 0 : 1;
      free_.push_back(state);
    }
    slot = {.cached = slot.marked};
  }
}

// Each pair was made by a different marked state, so fewer than `capacity` exist and a state is
// free.
void CommuteCache::pair_up(State fresh, const HittingTimes& times) {
  const State far = take_farthest_free(fresh, times);
  const uint32_t split = pair_to_switch(fresh, far, times);
  const auto added = static_cast<uint32_t>(pairs_.size());
  pairs_.emplace_back();
  if (split == kNoPair) {
    set_pair(added, {.cached = fresh, .absent = far});
    return;
  }
  ++switches_;
  const Pair old = pairs_[split];
  set_pair(split, {.cached = fresh, .absent = old.cached});
  set_pair(added, {.cached = far, .absent = old.absent});
}

State CommuteCache::take_farthest_free(State from, const HittingTimes& times) {
  double longest = 0;
  for (const State state : free_) {
    longest = std::max(longest, times.commute(from, state));
  }
  State farthest = kNoState;
  for (const State state : free_) {
    if (state < farthest && ties_with_best(times.commute(from, state), longest)) {
      farthest = state;
    }
  }
  std::erase(free_, farthest);
  return farthest;
}

uint32_t CommuteCache::pair_to_switch(State p, State q, const HittingTimes& times) const {
  const auto distance = [&](const Pair& pair) {
    return std::min({times.commute(p, pair.cached), times.commute(p, pair.absent),
                     times.commute(q, pair.cached), times.commute(q, pair.absent)}) /
           times.commute(p, q);
  };
  double longest = 0;
  for (const Pair& pair : pairs_) {
    longest = std::max(longest, distance(pair));
  }
  if (longest <= kSwitchDistance) {
    return kNoPair;
  }
  uint32_t chosen = kNoPair;
  State lowest = kNoState;
  for (uint32_t index = 0; index < pairs_.size(); ++index) {
    const State lower_member = std::min(pairs_[index].cached, pairs_[index].absent);
    if (lower_member < lowest && ties_with_best(distance(pairs_[index]), longest)) {
      chosen = index;
      lowest = lower_member;
    }
  }
  return chosen;
}

void CommuteCache::set_pair(uint32_t index, Pair pair) {
  pairs_[index] = pair;
  slots_[pair.cached].cached = true;
  slots_[pair.absent].cached = false;
  slots_[pair.cached].pair = slots_[pair.absent].pair = index;
}

}  // namespace mpager::chain

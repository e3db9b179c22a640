#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/chain/hitting_times.hpp"

namespace mpager::chain {

// The Commute algorithm of Karlin, Phillips and Raghavan, run eagerly on a cache of state ids.
//
// A phase ends when one state more than the capacity would be marked. The states of the last phase
// and the new ones of this phase are each free or in a pair. Every free state is cached, and so is
// exactly one member of each pair.
class CommuteCache {
 public:
  struct Pair {
    State cached;
    State absent;
  };

  // `capacity` may differ from call to call; a smaller one takes effect when the phase ends. The
  // table may be replaced by one of at least as many states, which must include `state`.
  void request(State state, uint32_t capacity, const HittingTimes& times);
  // Empties the cache, and keeps the statistics.
  void clear();
  // All that later requests depend on, as one letter a state.
  std::u16string save() const;
  void load(std::u16string_view saved);

  bool contains(State state) const { return state < slots_.size() && slots_[state].cached; }
  std::span<const State> free_states() const { return free_; }
  std::span<const Pair> pairs() const { return pairs_; }
  uint64_t loads() const { return loads_; }
  uint64_t switches() const { return switches_; }

 private:
  static constexpr uint32_t kNoPair = UINT32_MAX;

  struct Slot {
    bool marked = false;
    bool cached = false;
    uint32_t pair = kNoPair;
  };

  void end_phase();
  void pair_up(State fresh, const HittingTimes& times);
  State take_farthest_free(State from, const HittingTimes& times);
  uint32_t pair_to_switch(State p, State q, const HittingTimes& times) const;
  void set_pair(uint32_t index, Pair pair);

  std::vector<Slot> slots_;
  std::vector<State> free_;
  std::vector<Pair> pairs_;
  uint32_t marked_ = 0;
  uint64_t loads_ = 0;
  uint64_t switches_ = 0;
};

}  // namespace mpager::chain

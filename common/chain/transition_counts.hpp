#pragma once

#include <cstddef>
#include <span>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::chain {

// How often each state has followed each other one. Old counts fade.
class TransitionCounts {
 public:
  explicit TransitionCounts(uint32_t max_states)
      : max_states_(max_states),
        counts_(size_t{max_states} * max_states),
        likeliest_(max_states, kNoState) {}

  void add(State from, State to) {
    counts_[cell(from, to)] += 1;
    note_if_likeliest(from, to);
    if (++added_since_halving_ == kHalfLife) [[unlikely]] {
      halve();
    }
  }

  // The other state that has most often followed this one, or kNoState.
  State likeliest_after(State from) const { return likeliest_[from]; }

  // State i becomes renamed[i], or is forgotten if that is kNoState. States that get one name
  // pool their counts, less the moves among them.
  void rename(std::span<const State> renamed);

  // The likeliest chain on the first `states` states. One that was never left goes anywhere.
  Chain estimate(uint32_t states) const;

 private:
  // In transitions. A program's phases must fade, while a few hundred rows stay well sampled.
  static constexpr uint32_t kHalfLife = 1 << 16;

  size_t cell(State from, State to) const { return size_t{from} * max_states_ + to; }
  void note_if_likeliest(State from, State to) {
    State& best = likeliest_[from];
    if (to != from && (best == kNoState || counts_[cell(from, to)] > counts_[cell(from, best)])) {
      best = to;
    }
  }
  void halve();

  uint32_t max_states_;
  uint32_t added_since_halving_ = 0;
  std::vector<float> counts_;
  std::vector<State> likeliest_;
};

}  // namespace mpager::chain

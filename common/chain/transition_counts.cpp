#include "common/chain/transition_counts.hpp"

#include <utility>

namespace mpager::chain {

void TransitionCounts::halve() {
  constexpr float kSmallestCount = 1.0F / 64;
  for (float& count : counts_) {
    count = count > kSmallestCount ? count / 2 : 0;
  }
  added_since_halving_ = 0;
}

void TransitionCounts::rename(std::span<const State> renamed) {
  std::vector<float> pooled(counts_.size());
  for (State from = 0; from < renamed.size(); ++from) {
    if (renamed[from] == kNoState) {
      continue;
    }
    for (State to = 0; to < renamed.size(); ++to) {
      if (renamed[to] != kNoState && (from == to || renamed[from] != renamed[to])) {
        pooled[cell(renamed[from], renamed[to])] += counts_[cell(from, to)];
      }
    }
  }
  counts_ = std::move(pooled);
  for (State from = 0; from < max_states_; ++from) {
    likeliest_[from] = kNoState;
    for (State to = 0; to < max_states_; ++to) {
      if (counts_[cell(from, to)] > 0) {
        note_if_likeliest(from, to);
      }
    }
  }
}

Chain TransitionCounts::estimate(uint32_t states) const {
  Chain weights{.states = states};
  weights.transitions.reserve(size_t{states} * states);
  for (State from = 0; from < states; ++from) {
    const std::span<const float> row(&counts_[cell(from, 0)], states);
    weights.transitions.insert(weights.transitions.end(), row.begin(), row.end());
  }
  return normalised(std::move(weights));
}

}  // namespace mpager::chain

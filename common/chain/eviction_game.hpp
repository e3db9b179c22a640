#pragma once

#include <algorithm>
#include <cstdint>
#include <numeric>
#include <span>
#include <vector>

#include "common/chain/simplex.hpp"

namespace mpager::chain {

// Finds a dominating distribution (Lund, Phillips and Reingold): a law x over the candidates such
// that, against any one of them, a victim drawn from x is requested first with probability at most
// 1/2. That is a symmetric zero-sum game, solved here by column generation: the support is usually
// a few candidates, so the whole matrix is never built.
//
// The game knows no model. `before(p, q)` is the probability that p is requested before q, and 1/2
// for p = q.
class EvictionGame {
 public:
  struct Precision {
    double gap = 1e-9;
    uint32_t rounds = UINT32_MAX;
  };

  // Returns the gap: how far above 1/2 the worst case is. It exceeds precision.gap only if the
  // rounds ran out or rounding stopped progress. `candidates` must not be empty.
  template <typename Before>
  double solve(std::span<const uint32_t> candidates, Before before, Precision precision) {
    support_.assign(1, knockout(candidates, before));
    weights_.assign(1, 1.0);
    for (uint32_t round = 1;; ++round) {
      const auto [strongest, gap] = find_challengers(candidates, before, precision.gap);
      if (challengers_.empty() || round == precision.rounds) {
        return gap;
      }
      const size_t old_size = support_.size();
      add_to_support(strongest);
      // Without this second entrant the support crawls round a loop, one candidate a round.
      add_to_support(knockout(challengers_, before));
      if (support_.size() == old_size) {
        return gap;
      }
      solve_on_support(before);
    }
  }

  // The latest solution. Some weights may be 0.
  std::span<const uint32_t> support() const { return support_; }
  std::span<const double> weights() const { return weights_; }

  // Turns 64 random bits into a candidate that follows the latest solution.
  uint32_t draw(uint64_t random_bits) const {
    double left = static_cast<double>(random_bits >> 11) * 0x1p-53;
    size_t index = 0;
    while (index + 1 < support_.size() && left >= weights_[index]) {
      left -= weights_[index++];
    }
    return support_[index];
  }

 private:
  struct Challenge {
    uint32_t candidate;
    double gap;
  };

  // Each candidate in turn unseats the holder if it probably comes later. Ties keep the holder.
  template <typename Before>
  static uint32_t knockout(std::span<const uint32_t> candidates, Before before) {
    uint32_t holder = candidates.front();
    for (const uint32_t candidate : candidates) {
      if (before(holder, candidate) > 0.5 + 1e-12) {
        holder = candidate;
      }
    }
    return holder;
  }

  template <typename Before>
  Challenge find_challengers(std::span<const uint32_t> candidates, Before before, double allowed) {
    gaps_.assign(candidates.size(), -0.5);
    for (size_t member = 0; member < support_.size(); ++member) {
      if (weights_[member] == 0) {
        continue;
      }
      for (size_t index = 0; index < candidates.size(); ++index) {
        gaps_[index] += weights_[member] * before(support_[member], candidates[index]);
      }
    }
    challengers_.clear();
    Challenge strongest{candidates[0], gaps_[0]};
    for (size_t index = 0; index < candidates.size(); ++index) {
      if (gaps_[index] > allowed) {
        challengers_.push_back(candidates[index]);
      }
      if (gaps_[index] > strongest.gap) {
        strongest = {candidates[index], gaps_[index]};
      }
    }
    return strongest;
  }

  void add_to_support(uint32_t candidate) {
    if (std::ranges::find(support_, candidate) == support_.end()) {
      support_.push_back(candidate);
    }
  }

  template <typename Before>
  void solve_on_support(Before before) {
    simplex_.reset(support_.size());
    for (size_t p = 0; p < support_.size(); ++p) {
      for (size_t q = 0; q < support_.size(); ++q) {
        // A constant shift leaves the solution alone and makes every payoff positive.
        simplex_.coefficient(q, p) = 0.5 + before(support_[p], support_[q]);
      }
    }
    const std::span<const double> solution = simplex_.maximise();
    const double total = std::accumulate(solution.begin(), solution.end(), 0.0);
    weights_.clear();
    for (const double value : solution) {
      weights_.push_back(value / total);
    }
  }

  std::vector<uint32_t> support_;
  std::vector<double> weights_;
  std::vector<double> gaps_;
  std::vector<uint32_t> challengers_;
  Simplex simplex_;
};

}  // namespace mpager::chain

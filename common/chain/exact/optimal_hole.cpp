// With one state more than fits, a policy only moves the hole, the absent page. Moving it from i to
// j buys hitting(i, j) requests, so the best policy follows the cycle of the greatest mean weight.
// Howard's policy iteration finds that.
#include <algorithm>
#include <cmath>

#include "common/chain/exact/optimal_policy.hpp"
#include "common/chain/hitting_times.hpp"

namespace mpager::chain {
namespace {

class HolePolicy : public OptimalPolicy {
 public:
  explicit HolePolicy(const Chain& chain) : times_(chain), next_(chain.states) {
    constexpr int kMaxRounds = 1000;
    next_[0] = 1;
    evaluate();
    for (int round = 0; round < kMaxRounds && improve(); ++round) {
      evaluate();
    }
  }

  // Round any cycle the worths cancel, so its rate is a weighted mean of these ratios.
  Certificate certificate() const override {
    Certificate bounds{.lower = HUGE_VAL};
    for (State from = 0; from < next_.size(); ++from) {
      const auto ratio = [&](State to) {
        return (1 + (worth_[from] - worth_[to]) / mean_) / times_.hitting(from, to);
      };
      for (State to = 0; to < next_.size(); ++to) {
        bounds.lower = to == from ? bounds.lower : std::min(bounds.lower, ratio(to));
      }
      bounds.upper = std::max(bounds.upper, ratio(next_[from]));
    }
    return bounds;
  }

  State victim(State now, std::span<const State> /*residents*/) const override {
    return next_[now];
  }

 private:
  // Returns a state on the policy's best cycle, and sets mean_.
  State find_best_cycle() {
    std::vector<State> first_reached_from(next_.size(), kNoState);
    State best = 0;
    mean_ = 0;
    for (State start = 0; start < next_.size(); ++start) {
      State state = start;
      for (; first_reached_from[state] == kNoState; state = next_[state]) {
        first_reached_from[state] = start;
      }
      if (first_reached_from[state] != start) {
        continue;
      }
      double total = times_.hitting(state, next_[state]);
      double moves = 1;
      for (State at = next_[state]; at != state; at = next_[at], ++moves) {
        total += times_.hitting(at, next_[at]);
      }
      if (total / moves > mean_) {
        mean_ = total / moves;
        best = state;
      }
    }
    return best;
  }

  // Any other cycle is cut, and led to the best one.
  void evaluate() {
    const State root = find_best_cycle();
    enum Progress : uint8_t { kUnseen, kOnPath, kDone };
    std::vector<Progress> progress(next_.size(), kUnseen);
    progress[root] = kDone;
    worth_.assign(next_.size(), 0);
    std::vector<State> path;
    for (State start = 0; start < next_.size(); ++start) {
      State state = start;
      for (; progress[state] == kUnseen; state = next_[state]) {
        progress[state] = kOnPath;
        path.push_back(state);
      }
      if (progress[state] == kOnPath) {
        next_[path.back()] = root;
      }
      for (; !path.empty(); path.pop_back()) {
        worth_[path.back()] = gain(path.back(), next_[path.back()]) - mean_;
        progress[path.back()] = kDone;
      }
    }
  }

  bool improve() {
    bool changed = false;
    for (State from = 0; from < next_.size(); ++from) {
      for (State to = 0; to < next_.size(); ++to) {
        if (to != from && gain(from, to) > gain(from, next_[from]) + 1e-13 * mean_) {
          next_[from] = to;
          changed = true;
        }
      }
    }
    return changed;
  }

  double gain(State from, State to) const { return times_.hitting(from, to) + worth_[to]; }

  HittingTimes times_;
  std::vector<State> next_;    // by hole
  std::vector<double> worth_;  // requests gained, in all, by starting with this hole
  double mean_ = 0;            // requests between misses
};

}  // namespace

std::unique_ptr<OptimalPolicy> solve_for_one_hole(const Chain& chain) {
  return std::make_unique<HolePolicy>(chain);
}

}  // namespace mpager::chain

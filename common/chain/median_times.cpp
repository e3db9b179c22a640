#include "common/chain/median_times.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

namespace mpager::chain {
namespace {

// Targets are independent, so a few at a time keep the scratch memory small and in the cache.
constexpr State kTargets = 8;
using PerTarget = Eigen::Array<double, kTargets, 1>;

// A chain's positive entries. Smoothing is kept apart, since it would make every row dense.
class SparseChain {
 public:
  SparseChain(const Chain& chain, double jump) : jump_(jump), rows_(chain.states) {
    for (size_t cell = 0; cell < chain.transitions.size(); ++cell) {
      if (chain.transitions[cell] > 0) {
        rows_[cell / chain.states].push_back(
            {static_cast<State>(cell % chain.states), (1 - jump) * chain.transitions[cell]});
        ++entries_;
      }
    }
  }

  size_t entries() const { return entries_; }

  // after = P * before
  void step(const std::vector<PerTarget>& before, std::vector<PerTarget>& after) const {
    PerTarget jumped = PerTarget::Zero();
    for (const PerTarget& values : before) {
      jumped += values;
    }
    jumped *= jump_ / static_cast<double>(rows_.size());
    for (State from = 0; from < rows_.size(); ++from) {
      PerTarget sum = jumped;
      for (const auto& [to, probability] : rows_[from]) {
        sum += probability * before[to];
      }
      after[from] = sum;
    }
  }

 private:
  struct Entry {
    State to;
    double probability;
  };

  double jump_;
  std::vector<std::vector<Entry>> rows_;
  size_t entries_ = 0;
};

}  // namespace

MedianTimes::MedianTimes(const Chain& chain, const HittingTimes& times, double smoothing,
                         double work)
    : states_(chain.states), medians_(chain.transitions.size()) {
  const SparseChain sparse(chain, smoothing);
  const double work_per_step = std::max(states_, kTargets) * (sparse.entries() + 4.0 * states_);
  const auto max_steps = static_cast<uint64_t>(std::max(1.0, work / work_per_step));

  for (State first = 0; first < states_; first += kTargets) {
    const State targets = std::min(kTargets, states_ - first);
    // By starting state: the chance that the target is still unrequested, and the mean time spent.
    std::vector<PerTarget> unrequested(states_, PerTarget::Ones());
    std::vector<PerTarget> waited(states_, PerTarget::Zero());
    std::vector<PerTarget> scratch(states_);
    const auto for_each_open_pair = [&](auto visit) {
      for (State from = 0; from < states_; ++from) {
        for (State target = 0; target < targets; ++target) {
          if (double& median = medians_[size_t{from} * states_ + first + target]; median == 0) {
            visit(from, target, median);
          }
        }
      }
    };

    size_t open = size_t{states_} * targets;
    for (uint64_t steps = 1; steps <= max_steps && open > 0; ++steps) {
      for (State from = 0; from < states_; ++from) {
        waited[from] += unrequested[from];
      }
      for (State target = 0; target < targets; ++target) {
        unrequested[first + target][target] = 0;
      }
      sparse.step(unrequested, scratch);
      unrequested.swap(scratch);
      for_each_open_pair([&](State from, State target, double& median) {
        if (unrequested[from][target] <= 0.5 + 1e-12) {
          median = static_cast<double>(steps);
          --open;
        }
      });
    }
    is_exact_ = is_exact_ && open == 0;
    for_each_open_pair([&](State from, State target, double& median) {
      const double chance = unrequested[from][target];
      const double mean_rest = (times.wait(from, first + target) - waited[from][target]) / chance;
      median = static_cast<double>(max_steps) + std::max(1.0, mean_rest * std::log(2 * chance));
    });
  }
}

}  // namespace mpager::chain

// Relative value iteration over situations: a full cache, and the resident page just requested. For
// any values at all, the least and greatest change in one sweep bound the optimal rate.
#include <tbb/blocked_range.h>
#include <tbb/parallel_reduce.h>

#include <Eigen/LU>
#include <algorithm>
#include <cmath>

#include "common/chain/exact/cost_chain.hpp"
#include "common/chain/exact/likely_paths.hpp"
#include "common/chain/exact/optimal_policy.hpp"
#include "common/chain/exact/subsets.hpp"

namespace mpager::chain {
namespace {

// In multiplications.
constexpr double kMaxWork = 2e11;
constexpr double kWorkPerTask = 1e5;
constexpr double kMaxPolicyEdges = 4e6;
// Whole steps would oscillate on a periodic chain.
constexpr double kStep = 0.75;

// Sweeps between the snapshots of the values, and the snapshots that one extrapolation takes.
constexpr int kStride = 16;
constexpr int kSnapshots = 8;
// A step along whole paths takes about as long as this many sweeps.
constexpr int kSweepsPerLeap = 4;

// The mix of the columns that has the least change from one to the next (reduced rank
// extrapolation). It cancels the few slowest errors of a linear iteration.
Eigen::VectorXd extrapolate(const Eigen::MatrixXd& snapshots) {
  constexpr int kSteps = kSnapshots - 1;
  const auto step = [&](int at) { return snapshots.col(at + 1) - snapshots.col(at); };
  Eigen::MatrixXd products(kSteps, kSteps);
  for (int one = 0; one < kSteps; ++one) {
    for (int other = 0; other <= one; ++other) {
      products(one, other) = products(other, one) = step(one).dot(step(other));
    }
  }
  products.diagonal() *= 1 + 1e-13;
  const Eigen::VectorXd weights = products.partialPivLu().solve(Eigen::VectorXd::Ones(kSteps));
  Eigen::VectorXd mix = snapshots.col(kSteps);
  for (int at = 1; at < kSteps; ++at) {
    mix += weights[at - 1] / weights.sum() * (snapshots.col(at) - snapshots.col(kSteps));
  }
  return mix;
}

class ValuePolicy : public OptimalPolicy {
 public:
  // Sweeps are quick where the chain mixes well, and policy iteration where it has few situations
  // or few edges, so the two take ever longer turns.
  ValuePolicy(const Chain& chain, uint32_t capacity)
      : chain_(chain),
        capacity_(capacity),
        caches_(chain.states, capacity),
        values_(caches_.smaller_count() * chain.states),
        swept_(values_.size()),
        cells_(situations()) {
    bounds_ = sweep();
    for (double turn = round_work(), spent = 0; can_improve() && spent < kMaxWork;) {
      if (is_predictable()) {
        iterate_paths(turn);
      }
      iterate_values(turn);
      if (can_improve() && policy_edges() < std::min(kMaxPolicyEdges, turn / 300)) {
        iterate_policies(turn / 2);
      }
      spent += turn;
      turn = std::min(turn * 4, kMaxWork - spent);
    }
    swept_ = std::vector<double>();
    cells_ = std::vector<size_t>();
  }

  Certificate certificate() const override { return {std::max(0.0, bounds_.lower), bounds_.upper}; }

  State victim(State now, std::span<const State> residents) const override {
    std::vector<uint64_t> rows(capacity_);
    caches_.ranks_without_each(residents, rows);
    return residents[best_place(rows, now)];
  }

 private:
  using Row = Eigen::Map<const Eigen::ArrayXd>;

  // A situation's row is its cache less the latest request, and its column is that request. The
  // choices at a miss are then the same column of a few rows.
  size_t cell(uint64_t row, State latest) const { return row * chain_.states + latest; }
  Row row_of(const std::vector<double>& table, uint64_t row) const {
    return {&table[cell(row, 0)], chain_.states};
  }
  double cache_work() const { return static_cast<double>(capacity_) * (chain_.states + 8); }
  double sweep_work() const { return static_cast<double>(caches_.count()) * cache_work(); }

  double round_work() const { return sweep_work() * kStride * (kSnapshots + 1); }
  double policy_edges() const {
    const auto steps =
        std::ranges::count_if(chain_.transitions, [](double odds) { return odds > 0; });
    return static_cast<double>(steps) * binomial(chain_.states - 1, capacity_ - 1);
  }

  // The bounds are differences of values, and cannot get closer than those are precise.
  bool can_improve() const {
    const auto [least, greatest] = std::ranges::minmax(values_);
    return !bounds_.is_tight() && bounds_.gap() > 1e-14 * (greatest - least);
  }

  size_t best_place(std::span<const uint64_t> rows, State request) const {
    const auto value = [&](uint64_t row) { return values_[cell(row, request)]; };
    return std::ranges::min_element(rows, {}, value) - rows.begin();
  }

  size_t cell_after(std::span<const State> cache, std::span<const uint64_t> rows,
                    State request) const {
    const size_t place = std::ranges::find(cache, request) - cache.begin();
    return cell(rows[place < capacity_ ? place : best_place(rows, request)], request);
  }

  template <typename Visit>
  void for_each_cache(uint64_t first, uint64_t end, Visit visit) const {
    std::vector<State> cache = caches_.at(first);
    std::vector<uint64_t> rows(capacity_);
    for (uint64_t rank = first; rank < end; ++rank, Subsets::advance(cache)) {
      caches_.ranks_without_each(cache, rows);
      visit(cache, rows);
    }
  }

  Certificate sweep_part(uint64_t first, uint64_t end, Certificate bounds) {
    const double drift = std::clamp(bounds_.rate(), 0.0, 1.0);
    Eigen::ArrayXd after(chain_.states);
    for_each_cache(first, end, [&](const auto& cache, const auto& rows) {
      after = row_of(values_, rows[0]);
      for (uint32_t place = 1; place < capacity_; ++place) {
        after = after.min(row_of(values_, rows[place]));
      }
      after += 1;
      for (uint32_t place = 0; place < capacity_; ++place) {
        after[cache[place]] = values_[cell(rows[place], cache[place])];
      }
      for (uint32_t place = 0; place < capacity_; ++place) {
        const size_t at = cell(rows[place], cache[place]);
        const double change =
            (row_of(chain_.transitions, cache[place]) * after).sum() - values_[at];
        bounds = {std::min(bounds.lower, change), std::max(bounds.upper, change)};
        swept_[at] = values_[at] + kStep * (change - drift);
      }
    });
    return bounds;
  }

  // Returns the bounds that values_ prove, and leaves better values in swept_.
  Certificate sweep() {
    const Certificate none{HUGE_VAL, -HUGE_VAL};
    if (sweep_work() < 2 * kWorkPerTask) {
      return sweep_part(0, caches_.count(), none);
    }
    using Range = tbb::blocked_range<uint64_t>;
    return tbb::parallel_reduce(
        Range(0, caches_.count(), 1 + static_cast<size_t>(kWorkPerTask / cache_work())), none,
        [this](const Range& part, Certificate bounds) {
          return sweep_part(part.begin(), part.end(), bounds);
        },
        [](Certificate one, Certificate other) {
          return Certificate{std::min(one.lower, other.lower), std::max(one.upper, other.upper)};
        });
  }

  Eigen::VectorXd snapshot() const {
    Eigen::VectorXd values(cells_.size());
    std::ranges::transform(cells_, values.begin(),
                           [&](size_t at) { return values_[at] - values_[cells_[0]]; });
    return values;
  }

  void adopt(const Eigen::VectorXd& values) {
    for (Eigen::Index at = 0; at < values.size(); ++at) {
      values_[cells_[at]] = values[at] - values[0];
    }
    bounds_ = sweep();
  }

  void stride() {
    for (int sweeps = 0; sweeps < kStride && !bounds_.is_tight(); ++sweeps) {
      values_.swap(swept_);
      bounds_ = sweep();
    }
  }

  void iterate_values(double work) {
    iterate(work, [this] { stride(); });
  }

  // Whether most steps go to the likeliest successor. Sweeps then learn little, one step at a time.
  bool is_predictable() const {
    double sum = 0;
    for (State state = 0; state < chain_.states; ++state) {
      sum += row_of(chain_.transitions, state).maxCoeff();
    }
    return sum > 0.8 * chain_.states;
  }

  // Passes the changes of the last sweep on along the likeliest path from each situation, all the
  // way to the next surprise.
  void leap(std::span<const State> likeliest, LikelyPaths& paths) {
    for_each_cache(0, caches_.count(), [&](const auto& cache, const auto& rows) {
      for (uint32_t place = 0; place < capacity_; ++place) {
        const size_t at = cell(rows[place], cache[place]);
        const State request = likeliest[cache[place]];
        paths.set(at, cell_after(cache, rows, request), chain_.at(cache[place], request),
                  (swept_[at] - values_[at]) / kStep);
      }
    });
    paths.add_centred_sums(cells_, values_);
    bounds_ = sweep();
  }

  // Leaps need not converge, so they count only if they narrow the bounds.
  void iterate_paths(double work) {
    std::vector<State> likeliest(chain_.states);
    for (State state = 0; state < chain_.states; ++state) {
      row_of(chain_.transitions, state).maxCoeff(&likeliest[state]);
    }
    LikelyPaths paths(values_.size());
    const Eigen::VectorXd before = snapshot();
    const double gap = bounds_.gap();
    iterate(work, [&] {
      for (int leaps = 0; leaps < kStride / kSweepsPerLeap && !bounds_.is_tight(); ++leaps) {
        leap(likeliest, paths);
      }
    });
    if (!(bounds_.gap() >= 0 && bounds_.gap() < gap)) {
      adopt(before);
    }
  }

  template <typename Stride>
  void iterate(double work, Stride stride) {
    Eigen::MatrixXd snapshots(cells_.size(), kSnapshots);
    const auto rounds = static_cast<uint64_t>(std::ceil(work / round_work()));
    for (uint64_t round = 0; round < rounds && !bounds_.is_tight(); ++round) {
      for (int taken = 0; taken < kSnapshots; ++taken) {
        stride();
        snapshots.col(taken) = snapshot();
      }
      const Eigen::VectorXd guess = extrapolate(snapshots);
      if (const double gap = bounds_.gap(); !bounds_.is_tight() && guess.allFinite()) {
        adopt(guess);
        stride();
        if (bounds_.gap() > gap) {
          adopt(snapshots.col(kSnapshots - 1));
        }
      }
    }
  }

  std::vector<size_t> situations() const {
    std::vector<size_t> cells;
    for_each_cache(0, caches_.count(), [&](const auto& cache, const auto& rows) {
      for (uint32_t place = 0; place < capacity_; ++place) {
        cells.push_back(cell(rows[place], cache[place]));
      }
    });
    return cells;
  }

  // Node i + 1 is situation i, under the policy that is best for the present values. That may have
  // several closed classes, which a rare restart joins.
  CostChain greedy_chain(std::span<const uint32_t> node_of_cell) const {
    constexpr double kRestart = 1e-15;
    CostChain greedy;
    greedy.add_edge(1, 1);
    greedy.add_node(0);
    for_each_cache(0, caches_.count(), [&](const auto& cache, const auto& rows) {
      for (const State latest : cache) {
        double misses = 0;
        for (State request = 0; request < chain_.states; ++request) {
          if (const double chance = chain_.at(latest, request); chance > 0) {
            greedy.add_edge(node_of_cell[cell_after(cache, rows, request)], chance);
            misses += std::ranges::binary_search(cache, request) ? 0 : chance;
          }
        }
        greedy.add_edge(0, kRestart);
        greedy.add_node(misses);
      }
    });
    return greedy;
  }

  // Ends with the best values that it met.
  void iterate_policies(double work) {
    constexpr int kMaxRounds = 30;
    std::vector<uint32_t> node_of_cell(values_.size());
    for (uint32_t at = 0; at < cells_.size(); ++at) {
      node_of_cell[cells_[at]] = at + 1;
    }
    Eigen::VectorXd best = snapshot();
    double least_gap = bounds_.gap();
    for (int round = 0; round < kMaxRounds && !bounds_.is_tight(); ++round) {
      const auto costs = relative_costs(greedy_chain(node_of_cell), work);
      if (!costs || !std::isfinite((*costs)[1])) {
        break;
      }
      adopt(Eigen::Map<const Eigen::VectorXd>(&(*costs)[1], best.size()));
      if (bounds_.gap() < least_gap) {
        least_gap = bounds_.gap();
        best = snapshot();
      }
    }
    adopt(best);
  }

  const Chain chain_;
  const uint32_t capacity_;
  const Subsets caches_;
  std::vector<double> values_;
  std::vector<double> swept_;
  std::vector<size_t> cells_;  // of each situation
  Certificate bounds_;
};

}  // namespace

std::unique_ptr<OptimalPolicy> solve_by_value_iteration(const Chain& chain, uint32_t capacity) {
  return std::make_unique<ValuePolicy>(chain, capacity);
}

}  // namespace mpager::chain

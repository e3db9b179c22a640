// Relative value iteration over situations: a full cache, and the resident page just requested. For
// any values at all, the least and greatest change in one sweep bound the optimal rate.
#include <tbb/blocked_range.h>
#include <tbb/parallel_reduce.h>

#include <Eigen/Core>
#include <algorithm>
#include <cmath>

#include "common/chain/cost_chain.hpp"
#include "common/chain/optimal_policy.hpp"
#include "common/chain/subsets.hpp"

namespace mpager::chain {
namespace {

// In multiplications.
constexpr double kFirstTurn = 1e6;
constexpr double kMaxWork = 2e11;
constexpr double kWorkPerTask = 1e5;
constexpr double kMaxPolicyEdges = 4e6;
// Whole steps would oscillate on a periodic chain.
constexpr double kStep = 0.9;

class ValuePolicy : public OptimalPolicy {
 public:
  // Sweeps are quick where the chain mixes well, and policy iteration where it has few situations
  // or few edges, so the two take ever longer turns.
  ValuePolicy(const Chain& chain, uint32_t capacity)
      : chain_(chain),
        capacity_(capacity),
        caches_(chain.states, capacity),
        values_(caches_.smaller_count() * chain.states),
        swept_(values_.size()) {
    bounds_ = sweep();
    for (double turn = kFirstTurn, spent = 0; can_improve() && spent < kMaxWork;) {
      iterate_values(turn);
      if (can_improve() && policy_edges() < std::min(kMaxPolicyEdges, turn / 100)) {
        iterate_policies(turn / 2);
      }
      spent += turn;
      turn = std::min(turn * 8, kMaxWork - spent);
    }
    swept_ = {};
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
    const double drift = bounds_.rate();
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

  void iterate_values(double work) {
    for (auto left = static_cast<uint64_t>(work / sweep_work()); left > 0 && !bounds_.is_tight();
         --left) {
      values_.swap(swept_);
      bounds_ = sweep();
    }
  }

  // The cell of each node of greedy_chain, from node 1 on.
  std::vector<size_t> situations() const {
    std::vector<size_t> cells;
    for_each_cache(0, caches_.count(), [&](const auto& cache, const auto& rows) {
      for (uint32_t place = 0; place < capacity_; ++place) {
        cells.push_back(cell(rows[place], cache[place]));
      }
    });
    return cells;
  }

  // The situations under the policy that is best for the present values. That may have several
  // closed classes, which a rare restart joins.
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
            const size_t place = std::ranges::find(cache, request) - cache.begin();
            const bool is_hit = place < capacity_;
            const uint64_t row = rows[is_hit ? place : best_place(rows, request)];
            greedy.add_edge(node_of_cell[cell(row, request)], chance);
            misses += is_hit ? 0 : chance;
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
    constexpr int kMaxRounds = 20;
    const std::vector<size_t> cells = situations();
    std::vector<uint32_t> node_of_cell(values_.size());
    for (uint32_t at = 0; at < cells.size(); ++at) {
      node_of_cell[cells[at]] = at + 1;
    }
    std::vector<double> best = values_;
    for (int round = 0; round < kMaxRounds && !bounds_.is_tight(); ++round) {
      const auto costs = relative_costs(greedy_chain(node_of_cell), work);
      if (!costs || !std::isfinite((*costs)[1])) {
        break;
      }
      for (uint32_t at = 0; at < cells.size(); ++at) {
        values_[cells[at]] = (*costs)[at + 1] - (*costs)[1];
      }
      if (const Certificate found = sweep(); found.gap() < bounds_.gap()) {
        bounds_ = found;
        best = values_;
      }
    }
    values_ = std::move(best);
    bounds_ = sweep();
  }

  const Chain chain_;
  const uint32_t capacity_;
  const Subsets caches_;
  std::vector<double> values_;
  std::vector<double> swept_;
  Certificate bounds_;
};

}  // namespace

std::unique_ptr<OptimalPolicy> solve_by_value_iteration(const Chain& chain, uint32_t capacity) {
  return std::make_unique<ValuePolicy>(chain, capacity);
}

}  // namespace mpager::chain

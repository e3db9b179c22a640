#include "common/chain/hitting_times.hpp"

#include <Eigen/LU>

namespace mpager::chain {
namespace {

// The transpose of G = inverse(I - P + J/n), since Eigen reads our rows as columns.
Eigen::MatrixXd transposed_fundamental_matrix(const Chain& chain) {
  const Eigen::Index n = chain.states;
  Eigen::MatrixXd system(n, n);
  for (size_t cell = 0; cell < chain.transitions.size(); ++cell) {
    system.data()[cell] = 1.0 / chain.states - chain.transitions[cell];
  }
  for (Eigen::Index state = 0; state < n; ++state) {
    system(state, state) += 1;
  }
  return Eigen::PartialPivLU<Eigen::Ref<Eigen::MatrixXd>>(system).inverse();
}

}  // namespace

HittingTimes::HittingTimes(const Chain& chain, double smoothing)
    : states_(chain.states), stationary_(chain.states) {
  const Eigen::MatrixXd transposed =
      is_irreducible(chain) ? transposed_fundamental_matrix(chain)
                            : transposed_fundamental_matrix(smoothed(chain, smoothing));
  const auto fundamental = [&](State row, State column) { return transposed(column, row); };
  for (State from = 0; from < states_; ++from) {
    for (State to = 0; to < states_; ++to) {
      stationary_[to] += fundamental(from, to) / states_;
    }
  }
  const auto steps = [&](State from, State to) {
    return (fundamental(to, to) - fundamental(from, to)) / stationary_[to];
  };
  trips_.reserve(chain.transitions.size());
  for (State a = 0; a < states_; ++a) {
    for (State b = 0; b < states_; ++b) {
      trips_.push_back({.there = steps(a, b), .back = steps(b, a)});
    }
  }
}

}  // namespace mpager::chain

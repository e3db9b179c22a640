#include "common/chain/chain.hpp"

#include <numeric>
#include <span>

namespace mpager::chain {
namespace {

template <typename HasEdge>
bool first_state_reaches_all(uint32_t states, HasEdge has_edge) {
  std::vector<bool> reached(states);
  std::vector<State> found{0};
  reached[0] = true;
  for (size_t next = 0; next < found.size(); ++next) {
    for (State to = 0; to < states; ++to) {
      if (!reached[to] && has_edge(found[next], to)) {
        reached[to] = true;
        found.push_back(to);
      }
    }
  }
  return found.size() == states;
}

}  // namespace

bool is_irreducible(const Chain& chain) {
  const auto forward = [&](State from, State to) { return chain.at(from, to) > 0; };
  const auto backward = [&](State head, State tail) { return forward(tail, head); };
  return first_state_reaches_all(chain.states, forward) &&
         first_state_reaches_all(chain.states, backward);
}

Chain normalised(Chain weights) {
  for (State from = 0; from < weights.states; ++from) {
    const std::span row(&weights.transitions[size_t{from} * weights.states], weights.states);
    const double sum = std::accumulate(row.begin(), row.end(), 0.0);
    for (double& weight : row) {
      weight = sum > 0 ? weight / sum : 1.0 / weights.states;
    }
  }
  return weights;
}

Chain smoothed(Chain chain, double share) {
  for (double& probability : chain.transitions) {
    probability = (1 - share) * probability + share / chain.states;
  }
  return chain;
}

}  // namespace mpager::chain

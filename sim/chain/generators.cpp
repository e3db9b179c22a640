#include "sim/chain/generators.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "common/base/error.hpp"

namespace mpager::sim {
namespace {

using chain::Chain;
using chain::State;

void require(bool condition, const char* complaint) {
  if (!condition) {
    throw InputError(complaint);
  }
}

class Weights {
 public:
  // The states come in two parts, whose sum might overflow.
  explicit Weights(uint64_t states, uint64_t more = 0) {
    if (const double total = static_cast<double>(states) + static_cast<double>(more);
        total < 1 || total > chain::kMaxStates) {
      throw InputError(
          fmt::format("a chain has from 1 to {} states, not {:.0f}", chain::kMaxStates, total));
    }
    weights_.states = states + more;
    weights_.transitions.resize(size_t{weights_.states} * weights_.states);
  }

  void add(uint64_t from, uint64_t to, double weight = 1) {
    weights_.transitions[from * weights_.states + to] += weight;
  }
  void join(uint64_t a, uint64_t b) {
    add(a, b);
    add(b, a);
  }
  void join_lollipop(uint64_t clique, uint64_t path) {
    for (uint64_t a = 1; a < clique + path; ++a) {
      for (uint64_t b = a < clique ? 0 : a - 1; b < a; ++b) {
        join(a, b);
      }
    }
  }
  Chain chain() { return normalised(std::move(weights_)); }

 private:
  Chain weights_;
};

// The standard shuffle and distributions differ between libraries.
void shuffle(std::vector<State>& states, std::mt19937_64& random) {
  for (size_t left = states.size(); left > 1; --left) {
    std::swap(states[left - 1], states[random() % left]);
  }
}

}  // namespace

Chain lollipop(uint64_t clique, uint64_t path) {
  require(clique >= 1, "a lollipop needs a clique of at least 1 state");
  Weights graph(clique, path);
  graph.join_lollipop(clique, path);
  return graph.chain();
}

Chain forked_lollipop(uint64_t clique, uint64_t path) {
  require(clique >= 1 && path >= 1, "a forked lollipop needs a clique and a path of at least 1");
  Weights graph(clique, std::max(path, path + 1));
  graph.join_lollipop(clique, path);
  graph.join(clique + path - 2, clique + path);
  return graph.chain();
}

Chain ring(uint64_t states, double forward) {
  require(forward >= 0 && forward <= 1, "the chance of a step forward must be from 0 to 1");
  Weights steps(states);
  for (uint64_t state = 0; state < states; ++state) {
    steps.add(state, (state + 1) % states, forward);
    steps.add(state, (state + states - 1) % states, 1 - forward);
  }
  return steps.chain();
}

Chain hub(uint64_t cycle) {
  require(cycle >= 6 && cycle % 2 == 0, "a hub needs a cycle of an even length, at least 6");
  Weights steps(cycle, 1);
  for (uint64_t state = 0; state < cycle; ++state) {
    double to_hub = 0;
    if (state % (cycle / 2) == 0) {
      to_hub = 5 / static_cast<double>(cycle);
      steps.add(cycle, state);
    }
    steps.add(state, cycle, to_hub);
    steps.add(state, (state + 1) % cycle, 1 - to_hub);
  }
  return steps.chain();
}

Chain independent(std::span<const double> weights) {
  Weights steps(weights.size());
  const double total = std::accumulate(weights.begin(), weights.end(), 0.0);
  for (size_t to = 0; to < weights.size(); ++to) {
    require(weights[to] >= 0 && total > 0 && std::isfinite(total),
            "weights must be finite, at least 0, and not all 0");
    for (size_t from = 0; from < weights.size(); ++from) {
      steps.add(from, to, weights[to]);
    }
  }
  return steps.chain();
}

Chain zipf(uint64_t states, double exponent) {
  require(exponent >= 0, "the exponent must be at least 0");
  Weights steps(states);
  for (uint64_t to = 0; to < states; ++to) {
    const double weight = std::pow(static_cast<double>(to + 1), -exponent);
    for (uint64_t from = 0; from < states; ++from) {
      steps.add(from, to, weight);
    }
  }
  return steps.chain();
}

Chain random_chain(uint64_t states, uint64_t successors, uint64_t seed) {
  Weights steps(states);
  require(successors >= 1 && successors <= states,
          "a state has at least one successor, and no more than there are states");
  std::mt19937_64 random(seed);
  std::vector<State> tour(states);
  std::iota(tour.begin(), tour.end(), 0);
  shuffle(tour, random);
  std::vector<State> targets = tour;
  for (size_t stop = 0; stop < states; ++stop) {
    shuffle(targets, random);
    // One tour through all states keeps them connected.
    std::iter_swap(targets.begin(), std::ranges::find(targets, tour[(stop + 1) % states]));
    for (const State to : std::span(targets).first(successors)) {
      steps.add(tour[stop], to, 0.05 + static_cast<double>(random() >> 11) * 0x1p-53);
    }
  }
  return steps.chain();
}

}  // namespace mpager::sim

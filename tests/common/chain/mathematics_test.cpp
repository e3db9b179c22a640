#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "common/chain/commute_cache.hpp"
#include "common/chain/eviction_game.hpp"
#include "common/chain/hitting_times.hpp"
#include "common/chain/median_times.hpp"
#include "common/chain/transition_counts.hpp"
#include "tests/common/chain/vectors.hpp"
#include "tests/support/testing.hpp"

namespace mpager::chain {
namespace {

using testing::chain_vectors;

doctest::Approx near(double value) { return doctest::Approx(value).epsilon(1e-9); }

template <typename Weight>
Chain chain_of_weights(uint32_t states, Weight weight) {
  Chain chain{.states = states};
  for (State from = 0; from < states; ++from) {
    std::vector<double> row;
    for (State to = 0; to < states; ++to) {
      row.push_back(weight(from, to));
    }
    const double sum = std::accumulate(row.begin(), row.end(), 0.0);
    for (const double value : row) {
      chain.transitions.push_back(value / sum);
    }
  }
  return chain;
}

// Solves the game, and checks the solution without trusting the gap that the solver reports.
EvictionGame checked_game(const HittingTimes& times, State now, const std::vector<State>& cache) {
  const auto before = [&](State p, State q) { return times.before(now, p, q); };
  EvictionGame game;
  game.solve(cache, before, {});
  CHECK(std::accumulate(game.weights().begin(), game.weights().end(), 0.0) == near(1));
  CHECK(std::ranges::min(game.weights()) >= 0);
  for (const State rival : cache) {
    double victim_comes_first = 0;
    for (size_t member = 0; member < game.support().size(); ++member) {
      victim_comes_first += game.weights()[member] * before(game.support()[member], rival);
    }
    CHECK(victim_comes_first <= 0.5 + 2e-9);
  }
  return game;
}

bool keeps_invariant(const CommuteCache& cache, const HittingTimes& times) {
  using Pair = CommuteCache::Pair;
  const auto within = [&](const Pair& pair, State state, double lengths) {
    return std::min(times.commute(pair.cached, state), times.commute(pair.absent, state)) <=
           lengths * (1 + 1e-8) * times.commute(pair.cached, pair.absent);
  };
  const auto near_every_pair = [&](State state, double lengths) {
    return std::ranges::all_of(cache.pairs(),
                               [&](const Pair& pair) { return within(pair, state, lengths); });
  };
  return std::ranges::all_of(cache.free_states(),
                             [&](State state) { return near_every_pair(state, 1); }) &&
         std::ranges::all_of(cache.pairs(), [&](const Pair& pair) {
           return near_every_pair(pair.cached, 6) || near_every_pair(pair.absent, 6);
         });
}

TEST_CASE("chain: tables and w(p,q) match the vectors") {
  REQUIRE(chain_vectors().size() == 14);
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const HittingTimes times(vector.chain);
    for (State from = 0; from < times.states(); ++from) {
      CHECK(times.stationary(from) == near(vector.stationary[from]));
      for (State to = 0; to < times.states(); ++to) {
        CHECK(times.hitting(from, to) == near(vector.hitting[from][to]));
        CHECK(times.commute(from, to) == near(vector.commute[from][to]));
      }
    }
    for (const auto& [now, p, q, value] : vector.before) {
      CHECK(times.before(now, p, q) == near(value));
      CHECK(times.before(now, q, p) == near(1 - value));
    }
  }
}

TEST_CASE("chain: a reducible chain is smoothed") {
  const Chain two_islands{2, {1, 0, 0, 1}};
  CHECK(HittingTimes(two_islands, 0.01).hitting(0, 1) == near(200));
  const Chain one_way{2, {0, 1, 0, 1}};
  CHECK(HittingTimes(one_way, 0.01).stationary(0) == near(0.005));
}

TEST_CASE("chain: medians match the vectors") {
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const MedianTimes medians(vector.chain, HittingTimes(vector.chain), 0, 1e9);
    for (State from = 0; from < vector.chain.states; ++from) {
      for (State to = 0; to < vector.chain.states; ++to) {
        CHECK(medians.median(from, to) == vector.median[from][to]);
      }
    }
  }
}

TEST_CASE("chain: medians of a smoothed chain, in full and cut short") {
  const Chain paths = chain_of_weights(20, [](State from, State to) { return to == from / 2; });
  const Chain dense = smoothed(paths, 0.01);
  const HittingTimes times(dense);
  const MedianTimes exact(dense, times, 0, 1e9);
  const MedianTimes sparse(paths, times, 0.01, 1e9);
  const MedianTimes estimated(paths, times, 0.01, 1e5);
  REQUIRE(exact.median(0, 19) > 1000);
  for (State from = 0; from < paths.states; ++from) {
    for (State to = 0; to < paths.states; ++to) {
      CHECK(sparse.median(from, to) == exact.median(from, to));
      CHECK(std::abs(estimated.median(from, to) - exact.median(from, to)) < 2);
    }
  }
}

TEST_CASE("chain: games match the vectors") {
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const HittingTimes times(vector.chain);
    for (const auto& [now, cache, unique_solution] : vector.games) {
      const EvictionGame game = checked_game(times, now, cache);
      for (size_t member = 0; unique_solution && member < game.support().size(); ++member) {
        const auto place = std::ranges::find(cache, game.support()[member]) - cache.begin();
        CHECK(game.weights()[member] == doctest::Approx(unique_solution->at(place)).epsilon(1e-7));
      }
    }
  }
}

TEST_CASE("chain: games on a directed torus need wide supports, and are solved") {
  constexpr State kSide = 12;
  const HittingTimes times(chain_of_weights(kSide * kSide, [](State from, State to) {
    return to == (from + kSide) % (kSide * kSide) ||
           to == from / kSide * kSide + (from + 1) % kSide;
  }));
  std::vector<State> states(times.states());
  std::iota(states.begin(), states.end(), 0);
  std::mt19937 random(1);
  size_t widest = 0;
  for (int round = 0; round < 100; ++round) {
    std::ranges::shuffle(states, random);
    const std::vector<State> cache(states.begin() + 1, states.begin() + 73);
    widest = std::max(widest, checked_game(times, states[0], cache).support().size());
  }
  CHECK(widest > 3);
}

TEST_CASE("chain: a draw follows the solution of a game that no chain defines") {
  // Rock, paper, scissors with uneven stakes: each is played in proportion to the others' stake.
  constexpr double kBefore[3][3] = {{0.5, 0.6, 0.3}, {0.4, 0.5, 0.8}, {0.7, 0.2, 0.5}};
  EvictionGame game;
  game.solve(std::vector<uint32_t>{0, 1, 2}, [&](uint32_t p, uint32_t q) { return kBefore[p][q]; },
             {});
  std::vector<int> drawn(3);
  for (uint64_t step = 0; step < 600; ++step) {
    ++drawn[game.draw(UINT64_MAX / 1200 * (2 * step + 1))];
  }
  CHECK(drawn == std::vector<int>{300, 200, 100});
}

TEST_CASE("chain: eager Commute matches the vectors") {
  for (const auto& vector : chain_vectors()) {
    CAPTURE(vector.name);
    const HittingTimes times(vector.chain);
    CommuteCache cache;
    for (const uint64_t state : vector.trace) {
      cache.request(state, vector.capacity, times);
    }
    CHECK(cache.loads() == vector.commute_eager_loads);
    CHECK(cache.switches() == vector.commute_switches);
  }
}

TEST_CASE("chain: Commute keeps its invariant on clustered chains") {
  std::mt19937 random(2);
  uint64_t switches = 0;
  for (uint32_t capacity = 2; capacity < 16; ++capacity) {
    const HittingTimes times(chain_of_weights(16, [&](State from, State to) {
      return (1.0 + random() % 4) * (from / 2 == to / 2 ? 1 : from / 8 == to / 8 ? 1e-2 : 1e-4);
    }));
    CommuteCache cache;
    for (int step = 0; step < 1000; ++step) {
      const State state = random() % times.states();
      cache.request(state, capacity, times);
      REQUIRE(cache.contains(state));
      REQUIRE(cache.free_states().size() + cache.pairs().size() <= capacity);
      REQUIRE(keeps_invariant(cache, times));
    }
    switches += cache.switches();
  }
  CHECK(switches > 0);
}

TEST_CASE("chain: counts give an estimate, merge and fade") {
  TransitionCounts counts(4);
  for (const State to : {1, 1, 1, 2}) {
    counts.add(0, to);
  }
  counts.add(1, 2);
  constexpr double kThird = 1.0 / 3;
  CHECK(counts.estimate(3).transitions ==
        std::vector<double>{0, 0.75, 0.25, 0, 0, 1, kThird, kThird, kThird});

  CHECK(counts.likeliest_after(0) == 1);
  CHECK(counts.likeliest_after(2) == kNoState);

  counts.rename(std::vector<State>{0, 0, 1});
  CHECK(counts.likeliest_after(1) == kNoState);
  CHECK(counts.estimate(2).transitions == std::vector<double>{0, 1, 0.5, 0.5});

  for (const State to : {1, 2}) {
    for (int step = 0; step < 400'000; ++step) {
      counts.add(0, to);
    }
  }
  CHECK(counts.estimate(3).transitions[2] > 0.95);
}

}  // namespace
}  // namespace mpager::chain

// Each proven bound of the Markov paging rules, on seeded random chains.
#include <cmath>
#include <numeric>
#include <random>

#include "common/chain/commute_cache.hpp"
#include "common/chain/exact/automaton.hpp"
#include "common/chain/exact/subsets.hpp"
#include "common/chain/last_request.hpp"
#include "sim/chain/generators.hpp"
#include "sim/chain/solve/evaluation.hpp"
#include "sim/chain/walker.hpp"
#include "tests/plugin/cache.hpp"

namespace mpager::chain {
namespace {

using testing::Cache;

constexpr double kRounding = 1e-8;

doctest::Approx near(double value) { return doctest::Approx(value).epsilon(kRounding); }

// Sparse or dense, periodic or not, with chances that span up to three orders of magnitude.
Chain some_chain(uint32_t states, uint64_t seed) {
  Chain weights =
      sim::random_chain(states, 1 + (seed % 8 == 0 ? 0 : 1 + seed % (states - 1)), seed);
  for (double& weight : weights.transitions) {
    weight = std::pow(weight, 1 + seed % 3);
  }
  return normalised(weights);
}

Chain some_reversible_chain(uint32_t states, uint64_t seed) {
  const Chain arcs = some_chain(states, seed);
  Chain weights{.states = states};
  for (State cell = 0; cell < states * states; ++cell) {
    weights.transitions.push_back(arcs.transitions[cell] + arcs.at(cell % states, cell / states));
  }
  return normalised(weights);
}

struct Instance {
  Instance(const Chain& chain, uint32_t pages)
      : solvable(sim::make_solvable(chain)),
        capacity(pages),
        optimum(sim::find_optimum(solvable, pages)) {}

  sim::Rates rates(const std::string& policy) const {
    const sim::Rates found =
        sim::evaluate(solvable, parse_policy_spec(policy), {.capacity = capacity});
    REQUIRE(found.real.exact);
    return found;
  }
  double ratio(const std::string& policy) const {
    return rates(policy).real.value / optimum.rate();
  }
  double ratio(const Automaton& policy) const {
    return exact_rate(solvable.chain, policy).value() / optimum.rate();
  }

  sim::SolvableChain solvable;
  uint32_t capacity;
  Certificate optimum;
};

template <typename Check>
void for_random_instances(Chain (*make)(uint32_t, uint64_t), uint32_t most_states, Check check) {
  for (uint64_t seed = 0; seed < 60; ++seed) {
    CAPTURE(seed);
    const uint32_t states = 3 + seed / 3 % (most_states - 2);
    check(Instance(make(states, seed), 1 + (seed + seed / 7) % (states - 1)), seed);
  }
}

TEST_CASE("bounds: the tables obey their equations, and ignore self-loops") {
  for_random_instances(some_chain, 9, [](const Instance& instance, uint64_t /*seed*/) {
    const auto& [chain, times, smoothing, note] = instance.solvable;
    Chain lazy = chain;
    for (State state = 0; state < chain.states; ++state) {
      lazy.transitions[state * (chain.states + 1)] += state;
    }
    const HittingTimes lazy_times(normalised(lazy));
    for (State p = 1; p < chain.states; ++p) {
      for (State q = 1; q < p; ++q) {
        double steps = 1;
        double inflow = 0;
        for (State via = 0; via < chain.states; ++via) {
          steps += chain.at(p, via) * times.hitting(via, q);
          inflow += times.stationary(via) * chain.at(via, p);
        }
        CHECK(times.hitting(p, q) == near(steps));
        CHECK(times.stationary(p) == near(inflow));
        CHECK(times.before(p, p, q) + times.before(p, q, p) == near(1));
        CHECK(times.commute(p, q) <= (times.commute(p, 0) + times.commute(0, q)) * (1 + kRounding));
        CHECK(lazy_times.before(0, p, q) == near(times.before(0, p, q)));
        CHECK(lazy_times.commute(p, q) / times.commute(p, q) ==
              near(lazy_times.commute(0, 1) / times.commute(0, 1)));
        CHECK(chances_of_being_last(times, 0, std::array{p, q})[1] == near(times.before(0, p, q)));
      }
    }
  });
}

TEST_CASE("bounds: the optimal policy meets its certificate, and nothing beats it") {
  for_random_instances(some_chain, 6, [](const Instance& instance, uint64_t /*seed*/) {
    CHECK(instance.optimum.is_tight());
    const auto optimal = solve_optimal(instance.solvable.chain, instance.capacity);
    CHECK(instance.ratio(deterministic(instance.capacity,
                                       std::bind_front(&OptimalPolicy::victim, optimal.get()))) ==
          near(1));
    for (const std::string policy : {"lru", "fifo", "random", "random-marking", "far", "median",
                                     "max-hitting", "max-rank", "last", "two-page"}) {
      CHECK_MESSAGE(instance.ratio(policy) >= 1 - kRounding, policy);
    }
  });
}

TEST_CASE("bounds: the optimum is found on slow chains, and on many threads") {
  // Of independent requests, it is best to keep the likeliest pages in all slots but one.
  const auto check_independent = [](const Chain& chain, uint32_t capacity) {
    double rest = 0;
    double repeats = 0;
    for (State page = capacity - 1; page < chain.states; ++page) {
      rest += chain.at(0, page);
      repeats += chain.at(0, page) * chain.at(0, page);
    }
    CHECK(Instance(chain, capacity).optimum.rate() / (rest - repeats / rest) == near(1));
  };
  check_independent(sim::independent(std::array{1.0, 1.0, 3e-5, 2e-5, 1e-5, 1e-6}), 4);
  check_independent(sim::zipf(14, 0.5), 7);
  CHECK(Instance(sim::lollipop(7, 6), 6).optimum.is_tight());
  CHECK(Instance(sim::ring(12, 1), 6).optimum.rate() == near(6.0 / 11));
}

TEST_CASE("bounds: with one hole, two-page is within 2, and optimal if the chain is reversible") {
  for (uint64_t seed = 0; seed < 60; ++seed) {
    CAPTURE(seed);
    const uint32_t capacity = 1 + seed % 11;
    const Instance any(some_chain(capacity + 1, seed), capacity);
    CHECK(solve_by_value_iteration(any.solvable.chain, capacity)->certificate().rate() ==
          near(any.optimum.rate()));
    double longest = 0;
    for (State pair = 0; pair < (capacity + 1) * (capacity + 1); ++pair) {
      longest = std::max(longest,
                         any.solvable.times.commute(pair / (capacity + 1), pair % (capacity + 1)));
    }
    CHECK(any.rates("two-page").real.value == near(2 / longest));
    CHECK(any.ratio("two-page") <= 2 + kRounding);
    CHECK(Instance(some_reversible_chain(capacity + 1, seed), capacity).ratio("two-page") ==
          near(1));
  }
}

TEST_CASE("bounds: dominating is within 2, and within 2/(1 - 2e) if its odds are off by e") {
  for_random_instances(some_chain, 8, [](const Instance& instance, uint64_t seed) {
    CHECK(instance.ratio("dominating") <= 2 + kRounding);
    const HittingTimes& times = instance.solvable.times;
    const HittingTimes believed(
        smoothed(instance.solvable.chain, 0.02 * static_cast<double>(1 + seed % 5)));
    double error = 0;
    for (State now = 0; now < times.states(); ++now) {
      for (State p = 0; p < times.states(); ++p) {
        for (State q = 0; q < times.states(); ++q) {
          error = std::max(error, std::abs(believed.before(now, p, q) - times.before(now, p, q)));
        }
      }
    }
    CHECK(instance.ratio(dominating_automaton(believed, instance.capacity)) * (1 - 2 * error) <= 2);
  });
}

TEST_CASE("bounds: a victim that each page precedes with chance 1/c keeps a policy within c") {
  for_random_instances(some_chain, 8, [](const Instance& instance, uint64_t /*seed*/) {
    const HittingTimes& times = instance.solvable.times;
    double least_chance = 1;
    const double ratio = instance.ratio(
        deterministic(instance.capacity, [&](State now, std::span<const State> pages) {
          const State victim =
              std::ranges::max(pages, {}, [&](State page) { return times.hitting(now, page); });
          for (const State page : pages) {
            least_chance =
                std::min(least_chance, page == victim ? 1 : times.before(now, page, victim));
          }
          return victim;
        }));
    CHECK(ratio * least_chance <= 1 + kRounding);
  });
}

TEST_CASE("bounds: max-commute is within 2 on reversible chains") {
  for_random_instances(some_reversible_chain, 9, [](const Instance& instance, uint64_t /*seed*/) {
    CHECK(instance.ratio("max-commute") <= 2 + kRounding);
  });
}

// The paper proves a constant and gives no value. The worst known is just under 3.
TEST_CASE("bounds: commute stays within a constant, and laziness never costs") {
  for_random_instances(some_chain, 5, [](const Instance& instance, uint64_t seed) {
    const sim::Rates rates = instance.rates("commute");
    CHECK(rates.eager.value().value <= 3 * instance.optimum.rate());
    CHECK(rates.real.value <= rates.eager.value().value + kRounding);

    const Chain chain = some_chain(20, seed);
    const HittingTimes times(chain);
    const uint32_t capacity = 1 + seed % 19;
    Cache lazy("commute", {.capacity = capacity, .chain = &chain});
    CommuteCache eager;
    size_t times_ahead = 0;
    for (const State page : sim::Walker(sim::zipf(20, 0.5), seed).take(1000)) {
      lazy.request(page);
      eager.request(page, capacity, times);
      times_ahead += lazy.misses() > eager.loads() ? 1 : 0;
    }
    CHECK(times_ahead == 0);
  });
}

TEST_CASE("bounds: robust misses at most twice as often as its better adviser") {
  constexpr uint32_t kStates = 16;
  for (uint64_t seed = 0; seed < 24; ++seed) {
    CAPTURE(seed);
    const uint32_t capacity = 1 + seed % (kStates - 1);
    const Chain believed = some_chain(kStates, seed);
    const Chain actual = some_reversible_chain(kStates, seed + 100);
    Cache robust(seed % 2 == 0 ? "robust" : "robust:guard=lru",
                 {.capacity = capacity, .seed = seed, .chain = &believed});
    // The chain is right and wrong by turns, ever longer, so that the lead changes hands.
    for (size_t turn = 0; turn < 7; ++turn) {
      robust.request_all(sim::Walker(turn % 2 == 0 ? believed : actual, turn).take(50 << turn));
      const PolicyReport report = robust.host().report();
      const double fewest =
          std::min(std::get<double>(report.at(1).second), std::get<double>(report.at(2).second));
      CHECK(robust.misses() <= 2 * fewest + capacity);
    }
  }
}

TEST_CASE("robust: it follows the chain when that is right, and its guard when not") {
  const Chain forward = sim::ring(17, 1);
  const auto misses = [&](const char* policy, const Chain& actual) {
    const std::vector<State> walk = sim::Walker(actual, 1).take(5000);
    return Cache(policy, {.capacity = 16, .chain = &forward}).request_all(walk).misses();
  };
  CHECK(misses("robust:guard=lru", forward) == misses("dominating", forward));
  const Chain backward = sim::ring(17, 0);
  CHECK(misses("dominating", backward) > 4000);
  CHECK(misses("robust", backward) < 1300);
}

TEST_CASE("chain heuristics: each learns a noisy loop of many more pages than it has states") {
  std::vector<PageId> requests;
  for (const State block : sim::Walker(smoothed(sim::ring(24, 1), 0.02), 1).take(1500)) {
    for (PageId page = 0; page < 32; ++page) {
      requests.push_back(block * 32 + page);
    }
  }
  const auto misses = [&](const std::string& policy) {
    return static_cast<double>(Cache(policy, {.capacity = 384}).request_all(requests).misses());
  };
  for (const std::string policy :
       {"max-hitting:states=48", "max-rank:states=48", "last:states=48", "robust"}) {
    CHECK_MESSAGE(misses(policy) < 0.85 * misses("lru"), policy);
  }
}

TEST_CASE("subsets: ranks follow the order of advance") {
  const Subsets subsets(9, 4);
  const Subsets smaller(9, 3);
  CHECK(subsets.count() == 126);
  std::vector<State> subset{0, 1, 2, 3};
  std::array<uint64_t, 4> ranks{};
  for (uint64_t rank = 0; rank < subsets.count(); ++rank, Subsets::advance(subset)) {
    CHECK(subsets.at(rank) == subset);
    CHECK(subsets.rank(subset) == rank);
    subsets.ranks_without_each(subset, ranks);
    CHECK(smaller.at(ranks[2]) == std::vector{subset[0], subset[1], subset[3]});
  }
}

}  // namespace
}  // namespace mpager::chain

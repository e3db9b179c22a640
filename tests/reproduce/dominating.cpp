// The dominating distribution: its lower bounds, the cost of finding it, and learning it.
#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <numeric>

#include "common/chain/eviction_game.hpp"
#include "common/chain/exact/automaton.hpp"
#include "common/chain/exact/optimal_policy.hpp"
#include "sim/chain/fit.hpp"
#include "sim/chain/generators.hpp"
#include "sim/chain/walker.hpp"
#include "tests/common/chain/vectors.hpp"
#include "tests/reproduce/table.hpp"

namespace mpager::testing {
namespace {

using namespace chain;

double ratio_of(const Chain& chain, uint32_t capacity, const Automaton& policy) {
  return exact_rate(chain, policy).value() / solve_optimal(chain, capacity)->certificate().rate();
}

// For two residents: the likelier goes, as often as the papers' condition allows.
Automaton poor_law(const HittingTimes& times) {
  return memoryless(2, [&times](State now, std::span<const State> pages) {
    const bool first_is_likelier = times.before(now, pages[0], pages[1]) >= 0.5;
    const State likelier = pages[first_is_likelier ? 0 : 1];
    const State other = pages[first_is_likelier ? 1 : 0];
    const double chance = 1 / (2 * times.before(now, likelier, other));
    return std::vector<VictimOdds>{{likelier, chance}, {other, 1 - chance}};
  });
}

// Of 10^8 independent requests for three pages, from the cache {0, 1}.
double expected_misses(const Chain& chain, const Automaton& policy) {
  // By the absent page. The last column adds up misses.
  using Matrix = std::array<std::array<double, 4>, 4>;
  const Memory caches[] = {{1, 2}, {0, 2}, {0, 1}};
  Matrix steps{};
  steps[3][3] = 1;
  for (size_t from = 0; from < 3; ++from) {
    for (State request = 0; request < 3; ++request) {
      for (const Move& move : policy.serve(caches[from], request)) {
        const double chance = chain.at(0, request) * move.chance;
        steps[from][std::ranges::find(caches, move.next) - caches] += chance;
        steps[from][3] += chance * move.loads;
      }
    }
  }
  for (int power_of_ten = 0; power_of_ten < 8; ++power_of_ten) {
    const Matrix factor = steps;
    for (int times = 1; times < 10; ++times) {
      for (auto& row : steps) {
        const auto old = std::exchange(row, {});
        for (size_t cell = 0; cell < 16; ++cell) {
          row[cell % 4] += old[cell / 4] * factor[cell / 4][cell % 4];
        }
      }
    }
  }
  return steps[2][3];
}

Chain one_hot_page(double share) {
  constexpr double kRare = 1e-5;
  return sim::independent(std::array{1 - kRare, share * kRare, (1 - share) * kRare});
}

TEST_CASE("lower bounds for dominating laws") {
  Table table("Ratios to OPT of the worst law that the papers allow, and of the symmetric game",
              {"instance", "poor law", "dominating"});
  for (const auto& [share, ratio] : {std::pair{0.5, 1.499999}, {0.7069, 1.590989}}) {
    const Chain chain = one_hot_page(share);
    const HittingTimes times(chain);
    table.row(fmt::format("2 of 3 pages, a = {}, long run", share))
        .cell(ratio_of(chain, 2, poor_law(times)), exactly(ratio, 6))
        .cell(ratio_of(chain, 2, dominating_automaton(times, 2)), exactly(1, 6));
  }

  const Chain chain = one_hot_page(0.7069);
  const HittingTimes times(chain);
  const auto optimal = solve_optimal(chain, 2);
  const double fewest = expected_misses(
      chain, deterministic(2, std::bind_front(&OptimalPolicy::victim, optimal.get())));
  table.row("2 of 3 pages, a = 0.7069, 10^8 requests")
      .cell(expected_misses(chain, poor_law(times)) / fewest, exactly(1.590705, 6))
      .cell(expected_misses(chain, dominating_automaton(times, 2)) / fewest, exactly(1, 6));

  for (const uint32_t k : {6, 12, 24}) {
    const Chain cycle = sim::ring(k + 1, 1);
    const HittingTimes cycle_times(cycle);
    const Automaton either_neighbour = memoryless(k, [k](State now, std::span<const State>) {
      return evenly(std::array{(now + 1) % (k + 1), (now + k) % (k + 1)});
    });
    table.row(fmt::format("directed cycle, k = {}", k))
        .cell(ratio_of(cycle, k, either_neighbour), exactly(2.0 * k / (k + 1), 6))
        .cell(ratio_of(cycle, k, dominating_automaton(cycle_times, k)), exactly(1, 6));
  }
}

template <typename Weight>
Chain chain_of(uint32_t states, Weight weight) {
  Chain weights{.states = states};
  for (State cell = 0; cell < states * states; ++cell) {
    weights.transitions.push_back(weight(cell / states, cell % states));
  }
  return normalised(weights);
}

Chain nested_loops(uint32_t states) {
  const Chain jumps = sim::random_chain(states, 1, 1);
  return chain_of(states, [&](State from, State to) {
    const auto closes = [&](State length) {
      return from % length == length - 1 && to + length == from + 1;
    };
    return (to == (from + 1) % states ? 1 : 0) + (closes(4) ? 2 : 0) + (closes(16) ? 2 : 0) +
           0.1 * jumps.at(from, to);
  });
}

Chain directed_torus(uint32_t states) {
  const uint32_t side = 1U << std::bit_width(states - 1) / 2;
  return chain_of(states, [&](State from, State to) {
    return to == (from + side) % states || to == from / side * side + (from + 1) % side ? 1 : 0;
  });
}

Chain reversible(uint32_t states) {
  const Chain arcs = sim::random_chain(states, 3, 1);
  return chain_of(states, [&](State a, State b) { return arcs.at(a, b) + arcs.at(b, a); });
}

struct Effort {
  double single_percent = 0;
  double mean_support = 0;
  size_t widest_support = 0;
  double microseconds = 0;
  double worst_gap = 0;
};

// Along the policy's own run, with half the pages resident.
Effort effort_on(const Chain& chain) {
  constexpr int kMisses = 300;
  const HittingTimes times(chain);
  sim::Walker walker(chain, 1);
  std::mt19937_64 random(1);
  std::vector<State> cache;
  EvictionGame game;
  Effort effort;
  for (int misses = 0; misses < kMisses;) {
    const State now = walker.next();
    if (std::ranges::binary_search(cache, now)) {
      continue;
    }
    if (cache.size() == chain.states / 2) {
      const auto start = std::chrono::steady_clock::now();
      const double gap = game.solve(cache, std::bind_front(&HittingTimes::before, &times, now), {});
      const std::chrono::duration<double, std::micro> took =
          std::chrono::steady_clock::now() - start;
      const size_t support =
          std::ranges::count_if(game.weights(), [](double odds) { return odds > 1e-12; });
      effort.single_percent += support == 1 ? 100.0 / kMisses : 0;
      effort.mean_support += static_cast<double>(support) / kMisses;
      effort.widest_support = std::max(effort.widest_support, support);
      effort.microseconds += took.count() / kMisses;
      effort.worst_gap = std::max(effort.worst_gap, gap);
      std::erase(cache, game.draw(random()));
      ++misses;
    }
    cache.insert(std::ranges::lower_bound(cache, now), now);
  }
  return effort;
}

TEST_CASE("the cost of solving the game") {
  struct Kind {
    const char* label;
    Chain (*chain)(uint32_t states);
    bool needs_no_draw = false;
  };
  const Kind kinds[] = {
      {"dense random", [](uint32_t states) { return sim::random_chain(states, states, 1); }},
      {"3 successors", [](uint32_t states) { return sim::random_chain(states, 3, 1); }},
      {"nested loops and jumps", nested_loops},
      {"directed torus", directed_torus},
      {"reversible", reversible, true},
      {"one noisy loop", [](uint32_t states) { return smoothed(sim::ring(states, 1), 0.1); },
       true}};
  Table table("Solving the game at 300 misses, with k of 2k pages; gaps and 100% are checked",
              {"chain", "% one page", "mean pages", "most pages", "mean us", "worst gap"});
  for (const Kind& kind : kinds) {
    for (const uint32_t capacity : {16, 64, 256, 512}) {
      const Effort effort = effort_on(kind.chain(2 * capacity));
      table.row(fmt::format("{}, k = {}", kind.label, capacity));
      kind.needs_no_draw ? table.cell(effort.single_percent, {100, 1e-6, 0})
                         : table.text(fmt::format("{:.0f}", effort.single_percent));
      table.text(fmt::format("{:.1f}", effort.mean_support))
          .text(std::to_string(effort.widest_support))
          .text(fmt::format("{:.1f}", effort.microseconds))
          .cell(effort.worst_gap, exactly(0, 9));
    }
  }
}

TEST_CASE("learning the chain") {
  constexpr uint64_t kWalks = 300;
  const ChainVector& truth =
      *std::ranges::find(chain_vectors(), "loop_with_jumps_7", &ChainVector::name);
  const auto ratio_believing = [&](const Chain& belief) {
    const HittingTimes times(belief);
    return ratio_of(truth.chain, truth.capacity, dominating_automaton(times, truth.capacity));
  };
  std::vector<uint32_t> states(truth.chain.states);
  std::iota(states.begin(), states.end(), 0);

  Table table("dominating on a chain fitted to a walk on a loop with jumps, with 4 of 7 pages",
              {fmt::format("samples; mean of {} walks", kWalks), "ratio to OPT"});
  for (const auto& [samples, ratio] :
       {std::pair{30, 1.06}, {100, 1.04}, {1000, 1.02}, {100'000, 1.026}}) {
    double total = 0;
    for (uint64_t seed = 0; seed < kWalks; ++seed) {
      sim::ChainFitter fitter;
      fitter.add(sim::Walker(truth.chain, seed).take(samples + 1));
      total += ratio_believing(fitter.fit(states, 0.5));
    }
    // The expected figures are sample means too, and the shortest walks scatter most.
    table.row(std::to_string(samples))
        .cell(total / kWalks, roughly(ratio, samples < 100 ? 0.025 : 0.01, 3));
  }
  table.row("the chain itself").cell(ratio_believing(truth.chain), exactly(1.026, 3));
}

}  // namespace
}  // namespace mpager::testing

#include "common/chain/exact/automaton.hpp"

#include <algorithm>
#include <map>
#include <unordered_map>

#include "common/chain/eviction_game.hpp"
#include "common/chain/exact/cost_chain.hpp"
#include "common/chain/exact/subsets.hpp"

namespace mpager::chain {
namespace {

// About a second's work and 150 MiB.
constexpr size_t kMaxNodes = 250'000;
constexpr size_t kMaxEdges = 4'000'000;
constexpr size_t kMaxLetters = 16'000'000;

// Builds the chain of pairs (memory, latest request) that a run can reach.
class Explorer {
 public:
  Explorer(const Chain& chain, const Automaton& automaton)
      : chain_(chain), automaton_(automaton), pairs_(1) {}

  void start_empty() { add_edges(outcome_of(id_of({}), 0), 1); }

  void start_from_every_full_cache() {
    const Subsets caches(chain_.states, automaton_.memoryless_capacity);
    std::vector<State> cache = caches.at(0);
    const auto starts = static_cast<double>(caches.count() * cache.size());
    for (uint64_t rank = 0; rank < caches.count(); ++rank, Subsets::advance(cache)) {
      const uint32_t memory = id_of({cache.begin(), cache.end()});
      for (const State latest : cache) {
        graph_.add_edge(node_of(memory, latest), 1 / starts);
      }
    }
  }

  std::optional<LongRun> finish() {
    graph_.add_node(0);
    while (graph_.nodes() < pairs_.size()) {
      const auto [memory, latest] = pairs_[graph_.nodes()];
      double loads = 0;
      for (State request = 0; request < chain_.states; ++request) {
        if (const double chance = chain_.at(latest, request); chance > 0) {
          const Outcome& outcome = outcome_of(memory, request);
          add_edges(outcome, chance);
          loads += chance * outcome.loads;
        }
        if (pairs_.size() > kMaxNodes || graph_.edge_count() > kMaxEdges ||
            letters_ > kMaxLetters) {
          return std::nullopt;
        }
      }
      graph_.add_node(loads);
    }
    return long_run(graph_);
  }

 private:
  struct Pair {
    uint32_t memory;
    State latest;
  };
  struct Outcome {
    size_t first = 0;  // in successors_
    size_t count = 0;
    double loads = 0;
  };

  static uint64_t key_of(uint32_t memory, State state) {
    return uint64_t{memory} * kMaxStates + state;
  }

  uint32_t id_of(Memory memory) {
    letters_ += memory.size();
    const auto [entry, is_new] = ids_.try_emplace(std::move(memory), memories_.size());
    if (is_new) {
      memories_.push_back(&entry->first);
    }
    return entry->second;
  }

  uint32_t node_of(uint32_t memory, State latest) {
    const auto [entry, is_new] = nodes_.try_emplace(key_of(memory, latest), pairs_.size());
    if (is_new) {
      pairs_.push_back({memory, latest});
    }
    return entry->second;
  }

  const Outcome& outcome_of(uint32_t memory, State request) {
    const auto [entry, is_new] = outcomes_.try_emplace(key_of(memory, request));
    Outcome& outcome = entry->second;
    if (is_new) {
      outcome.first = successors_.size();
      for (Move& move : automaton_.serve(*memories_[memory], request)) {
        successors_.push_back({node_of(id_of(std::move(move.next)), request), move.chance});
        outcome.loads += move.chance * move.loads;
        ++outcome.count;
      }
    }
    return outcome;
  }

  void add_edges(const Outcome& outcome, double scale) {
    for (const auto [to, chance] : std::span(successors_).subspan(outcome.first, outcome.count)) {
      graph_.add_edge(to, scale * chance);
    }
  }

  const Chain& chain_;
  const Automaton& automaton_;
  std::unordered_map<Memory, uint32_t> ids_;
  std::vector<const Memory*> memories_;
  size_t letters_ = 0;
  std::unordered_map<uint64_t, uint32_t> nodes_;
  std::vector<Pair> pairs_;  // by node; node 0 is the start
  std::unordered_map<uint64_t, Outcome> outcomes_;
  std::vector<CostChain::Edge> successors_;
  CostChain graph_;
};

std::map<std::string_view, ExactModel>& exact_models() {
  static std::map<std::string_view, ExactModel> by_policy;
  return by_policy;
}

}  // namespace

std::vector<VictimOdds> evenly(std::span<const State> pages) {
  std::vector<VictimOdds> odds;
  for (const State page : pages) {
    odds.push_back({page, 1 / static_cast<double>(pages.size())});
  }
  return odds;
}

Automaton memoryless(uint32_t capacity, VictimLaw law) {
  auto serve = [capacity, law = std::move(law)](const Memory& cache, State request) {
    const auto place = std::ranges::lower_bound(cache, request);
    if (place != cache.end() && *place == request) {
      return std::vector<Move>{{cache}};
    }
    Memory grown = cache;
    grown.insert(place - cache.begin(), 1, request);
    if (cache.size() < capacity) {
      return std::vector<Move>{{grown, 1}};
    }
    std::vector<Move> moves;
    for (const auto [victim, chance] :
         law(request, std::vector<State>(cache.begin(), cache.end()))) {
      if (chance > 0) {
        moves.push_back({grown, 1, chance});
        std::erase(moves.back().next, victim);
      }
    }
    return moves;
  };
  return {.serve = std::move(serve), .memoryless_capacity = capacity};
}

Automaton deterministic(uint32_t capacity, VictimRule rule) {
  return memoryless(capacity, [rule = std::move(rule)](State now, std::span<const State> cache) {
    return std::vector<VictimOdds>{{rule(now, cache)}};
  });
}

Automaton dominating_automaton(const HittingTimes& times, uint32_t capacity) {
  return memoryless(capacity, [&times](State now, std::span<const State> cache) {
    EvictionGame game;
    game.solve(cache, [&](State p, State q) { return times.before(now, p, q); }, {});
    std::vector<VictimOdds> odds;
    for (size_t at = 0; at < game.support().size(); ++at) {
      odds.push_back({game.support()[at], game.weights()[at]});
    }
    return odds;
  });
}

std::optional<double> exact_rate(const Chain& chain, const Automaton& automaton) {
  // A large cache has far more ways to fill than to be full, and they seldom matter.
  const uint32_t capacity = automaton.memoryless_capacity;
  if (2 * capacity > chain.states && binomial(chain.states, capacity) * capacity < kMaxNodes) {
    Explorer explorer(chain, automaton);
    explorer.start_from_every_full_cache();
    if (const std::optional<LongRun> found = explorer.finish(); found && found->is_everywhere) {
      return found->rate;
    }
  }
  Explorer explorer(chain, automaton);
  explorer.start_empty();
  const std::optional<LongRun> found = explorer.finish();
  return found ? std::optional(found->rate) : std::nullopt;
}

ExactModelRegistration::ExactModelRegistration(const ExactModel& model) noexcept {
  exact_models().emplace(model.policy, model);
}

const ExactModel* find_exact_model(std::string_view policy) {
  const auto found = exact_models().find(policy);
  return found != exact_models().end() ? &found->second : nullptr;
}

}  // namespace mpager::chain

// A policy as a finite automaton, which is what an exact miss rate is computed from. The plugin ABI
// hides a policy's state, so a built-in policy that has few states registers one of these as well.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "common/chain/hitting_times.hpp"

namespace mpager::chain {

// All that a policy remembers, the cache included, in a code of its own. It starts empty.
using Memory = std::u16string;

struct Move {
  Memory next;
  uint32_t loads = 0;
  double chance = 1;
};

struct Automaton {
  // What may happen when a request meets a memory.
  std::function<std::vector<Move>(const Memory&, State request)> serve;
  // If not 0, the memory is just the resident pages, at most this many, in rising order.
  uint32_t memoryless_capacity = 0;
};

struct VictimOdds {
  State victim;
  double chance = 1;
};
std::vector<VictimOdds> evenly(std::span<const State> pages);

// `residents` are in rising order, and do not include `now`.
using VictimLaw =
    std::function<std::vector<VictimOdds>(State now, std::span<const State> residents)>;
using VictimRule = std::function<State(State now, std::span<const State> residents)>;

Automaton memoryless(uint32_t capacity, VictimLaw law);
Automaton deterministic(uint32_t capacity, VictimRule rule);
// Draws victims from the solution of the eviction game. `times` must outlive it.
Automaton dominating_automaton(const HittingTimes& times, uint32_t capacity);

// The expected long-run loads a request of a run that starts empty, at state 0. Nothing if the
// automaton has too many states on this chain.
std::optional<double> exact_rate(const Chain& chain, const Automaton& automaton);

// The chain is irreducible and has more states than fit. It outlives the automata.
struct Problem {
  const Chain& chain;
  const HittingTimes& times;
  uint32_t capacity;
  std::string setting;  // the value of ExactModel::parameter
};

struct ExactModel {
  const char* policy;
  // If it gives several, the policy wavers among them, and is exact only where they agree.
  std::vector<Automaton> (*automata)(const Problem&) = nullptr;
  // The one parameter that the model follows. It holds only if all others have their defaults.
  const char* parameter = "";
  // For a policy that follows a virtual cache lazily: that cache alone.
  Automaton (*eager)(const Problem&) = nullptr;
  // Its rate is the optimal one, so it needs no automaton.
  bool is_optimal = false;
};

struct ExactModelRegistration {
  explicit ExactModelRegistration(const ExactModel& model) noexcept;
};

// Null if the built-in policy of that name has none.
const ExactModel* find_exact_model(std::string_view policy);

}  // namespace mpager::chain

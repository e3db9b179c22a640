// The textbook policies as finite automata, for `mpager chain eval`.
#include <algorithm>

#include "common/chain/exact/automaton.hpp"

namespace mpager::chain {
namespace {

// The memory lists the resident pages, next victim first.
template <bool HitsMoveBack>
std::vector<Automaton> queue(const Problem& problem) {
  return {{[capacity = problem.capacity](Memory pages, State request) {
    const size_t place = pages.find(request);
    const bool is_hit = place != Memory::npos;
    if (!is_hit || HitsMoveBack) {
      if (is_hit || pages.size() == capacity) {
        pages.erase(is_hit ? place : 0, 1);
      }
      pages.push_back(request);
    }
    return std::vector<Move>{{std::move(pages), is_hit ? 0U : 1U}};
  }}};
}

std::vector<Automaton> flush_when_full(const Problem& problem) {
  return {{[capacity = problem.capacity](Memory pages, State request) {
    const bool is_hit = std::ranges::binary_search(pages, request);
    if (!is_hit) {
      pages.resize(pages.size() % capacity);
      pages.insert(std::ranges::lower_bound(pages, request), request);
    }
    return std::vector<Move>{{std::move(pages), is_hit ? 0U : 1U}};
  }}};
}

std::vector<Automaton> random(const Problem& problem) {
  return {memoryless(problem.capacity,
                     [](State /*now*/, std::span<const State> pages) { return evenly(pages); })};
}

// The memory has a letter for each state. `law` gets the marked and the unmarked pages.
template <typename Law>
Automaton marking(const Problem& problem, const Law& law) {
  static constexpr char16_t kAbsent = 0;
  static constexpr char16_t kUnmarked = 1;
  static constexpr char16_t kMarked = 2;
  return {[law, states = problem.chain.states, capacity = problem.capacity](Memory pages,
                                                                            State request) {
    pages.resize(states, kAbsent);
    const bool is_hit = pages[request] != kAbsent;
    if (is_hit || states - std::ranges::count(pages, kAbsent) < capacity) {
      pages[request] = kMarked;
      return std::vector<Move>{{std::move(pages), is_hit ? 0U : 1U}};
    }
    if (pages.find(kUnmarked) == Memory::npos) {
      std::ranges::replace(pages, kMarked, kUnmarked);
    }
    pages[request] = kMarked;
    std::vector<State> marked;
    std::vector<State> unmarked;
    for (State state = 0; state < states; ++state) {
      if (pages[state] != kAbsent) {
        (pages[state] == kMarked ? marked : unmarked).push_back(state);
      }
    }
    std::vector<Move> moves;
    for (const auto [victim, chance] : law(std::move(marked), unmarked)) {
      moves.push_back({pages, 1, chance});
      moves.back().next[victim] = kAbsent;
    }
    return moves;
  }};
}

std::vector<Automaton> random_marking(const Problem& problem) {
  return {marking(problem, [](const auto& /*marked*/, const auto& rest) { return evenly(rest); })};
}

std::vector<Automaton> far(const Problem& problem) {
  const Chain& chain = problem.chain;
  std::vector<std::vector<State>> neighbours(chain.states);
  for (State a = 0; a < chain.states; ++a) {
    for (State b = 0; b < chain.states; ++b) {
      if (chain.at(a, b) > 0 || chain.at(b, a) > 0) {
        neighbours[a].push_back(b);
      }
    }
  }
  return {marking(problem, [neighbours](std::vector<State> found, std::span<const State> unmarked) {
    std::vector<uint32_t> distances(neighbours.size(), UINT32_MAX);
    for (const State page : found) {
      distances[page] = 0;
    }
    for (size_t next = 0; next < found.size() && found.size() < neighbours.size(); ++next) {
      for (const State page : neighbours[found[next]]) {
        if (distances[page] == UINT32_MAX) {
          distances[page] = distances[found[next]] + 1;
          found.push_back(page);
        }
      }
    }
    return std::vector<VictimOdds>{
        {std::ranges::max(unmarked, {}, [&](State page) { return distances[page]; })}};
  })};
}

// A chain's pages have equal sizes and costs, which makes GreedyDual LRU, and Balance FIFO.
const ExactModelRegistration kModels[] = {
    ExactModelRegistration({"lru", queue<true>}),
    ExactModelRegistration({"greedy-dual", queue<true>}),
    ExactModelRegistration({"fifo", queue<false>}),
    ExactModelRegistration({"balance", queue<false>}),
    ExactModelRegistration({"flush-when-full", flush_when_full}),
    ExactModelRegistration({"random", random}),
    ExactModelRegistration({"random-marking", random_marking}),
    ExactModelRegistration({"far", far})};

}  // namespace
}  // namespace mpager::chain

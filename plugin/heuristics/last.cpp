// Karlin, Phillips and Raghavan show that this loses a factor of order k on an undirected ring.
#include <numeric>

#include "common/chain/last_request.hpp"
#include "plugin/heuristics/scored_policy.hpp"
#include "plugin/markov/page_chain/given_chain.hpp"

namespace mpager::page_chain {
namespace {

constexpr Heuristic kHeuristic{.scores = chain::chances_of_being_last, .finalists = 4};

// Tries one miss, so that what is too large is refused at the start.
void require_affordable(const chain::HittingTimes& times, uint32_t capacity) {
  std::vector<State> pages(capacity);
  std::iota(pages.begin(), pages.end(), 1);
  chain::chances_of_being_last(times, 0, pages);
}

struct Last : ScoredPolicy<kHeuristic> {
  explicit Last(mpager_host& host) : ScoredPolicy(host) {
    if (host.chain != nullptr && host.capacity < host.chain->states) {
      require_affordable(chain::HittingTimes(plugin::copy_of(*host.chain)), host.capacity);
    }
  }
};

std::vector<chain::Automaton> automata(const chain::Problem& problem) {
  require_affordable(problem.times, problem.capacity);
  return {scored_automaton(kHeuristic, problem)};
}

const chain::ExactModelRegistration kModel({.policy = "last",
                                            .automata = automata,
                                            .parameter = "ties"});

constexpr mpager_policy kLast = plugin::make_policy<Last>(
    {.name = "last",
     .summary = "Evicts the page that a Markov chain makes likeliest to be requested last",
     .params = kScoredParams});
MPAGER_POLICY(kLast);

}  // namespace
}  // namespace mpager::page_chain

// Karlin, Phillips and Raghavan show that this loses a factor of order k on an undirected ring.
#include "common/chain/last_request.hpp"
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

constexpr Heuristic kHeuristic{.scores = chain::chances_of_being_last, .finalists = 4};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("last"));

constexpr mpager_policy kLast = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "last",
     .summary = "Evicts the page that a Markov chain makes likeliest to be requested last",
     .params = kScoredParams});
MPAGER_POLICY(kLast);

}  // namespace
}  // namespace mpager::page_chain

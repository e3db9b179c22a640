// Karlin, Phillips and Raghavan show that this loses a factor of order k on a forked lollipop.
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

constexpr Heuristic kHeuristic{.scores = times_from_now<&chain::HittingTimes::hitting>};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("max-hitting"));

constexpr mpager_policy kMaxHitting = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "max-hitting",
     .summary = "Evicts the page with the longest mean wait in a Markov chain",
     .params = kScoredParams});
MPAGER_POLICY(kMaxHitting);

}  // namespace
}  // namespace mpager::page_chain

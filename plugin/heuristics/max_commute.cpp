// Within twice the best online policy on a reversible chain, but lost on a directed ring.
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

constexpr Heuristic kHeuristic{.scores = times_from_now<&chain::HittingTimes::commute>};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("max-commute"));

constexpr mpager_policy kMaxCommute = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "max-commute",
     .summary = "Evicts the page with the longest mean round trip in a Markov chain",
     .params = kScoredParams});
MPAGER_POLICY(kMaxCommute);

}  // namespace
}  // namespace mpager::page_chain

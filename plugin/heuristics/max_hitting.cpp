// Karlin, Phillips and Raghavan show that this loses a factor of order k on a forked lollipop.
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

std::vector<double> hitting_times(const chain::HittingTimes& times, State now,
                                  std::span<const State> pages) {
  std::vector<double> scores;
  scores.reserve(pages.size());
  for (const State page : pages) {
    scores.push_back(times.hitting(now, page));
  }
  return scores;
}

constexpr Heuristic kHeuristic{.scores = hitting_times};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("max-hitting"));

constexpr mpager_policy kMaxHitting = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "max-hitting",
     .summary = "Evicts the page with the longest mean wait in a Markov chain",
     .params = kScoredParams});
MPAGER_POLICY(kMaxHitting);

}  // namespace
}  // namespace mpager::page_chain

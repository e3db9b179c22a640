// Within twice the best online policy on a reversible chain, but lost on a directed ring.
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

std::vector<double> commute_times(const chain::HittingTimes& times, State now,
                                  std::span<const State> pages) {
  std::vector<double> scores;
  scores.reserve(pages.size());
  for (const State page : pages) {
    scores.push_back(times.commute(now, page));
  }
  return scores;
}

constexpr Heuristic kHeuristic{.scores = commute_times};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("max-commute"));

constexpr mpager_policy kMaxCommute = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "max-commute",
     .summary = "Evicts the page with the longest mean round trip in a Markov chain",
     .params = kScoredParams});
MPAGER_POLICY(kMaxCommute);

}  // namespace
}  // namespace mpager::page_chain

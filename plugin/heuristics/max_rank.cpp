// Karlin, Phillips and Raghavan show that this loses a factor of order k on a ring with a hub.
#include "plugin/heuristics/scored_policy.hpp"

namespace mpager::page_chain {
namespace {

std::vector<double> expected_ranks(const chain::HittingTimes& times, State now,
                                   std::span<const State> pages) {
  std::vector<double> scores;
  scores.reserve(pages.size());
  for (const State page : pages) {
    double rank = 1;
    for (const State other : pages) {
      rank += other != page ? 1 - times.before(now, page, other) : 0;
    }
    scores.push_back(rank);
  }
  return scores;
}

constexpr Heuristic kHeuristic{.scores = expected_ranks, .finalists = 32};

const chain::ExactModelRegistration kModel(scored_model<kHeuristic>("max-rank"));

constexpr mpager_policy kMaxRank = plugin::make_policy<ScoredPolicy<kHeuristic>>(
    {.name = "max-rank",
     .summary = "Evicts the page that a Markov chain expects latest in the order of next requests",
     .params = kScoredParams});
MPAGER_POLICY(kMaxRank);

}  // namespace
}  // namespace mpager::page_chain

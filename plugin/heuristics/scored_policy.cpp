#include "plugin/heuristics/scored_policy.hpp"

#include <algorithm>
#include <functional>

#include "common/chain/ties.hpp"

namespace mpager::page_chain {
namespace {

constexpr size_t kTiesParam = 3;
constexpr size_t kMaxRememberedLetters = 1 << 21;

State best_of(const Heuristic& heuristic, bool ties_to_soonest, const chain::HittingTimes& times,
              State now, std::span<const State> pages) {
  const std::vector<double> scores = heuristic.scores(times, now, pages);
  const double best = std::ranges::max(scores);
  State chosen = kNoState;
  for (size_t at = 0; at < pages.size(); ++at) {
    if (chain::ties_with_best(scores[at], best) &&
        (chosen == kNoState ||
         (ties_to_soonest &&
          !chain::ties_with_best(times.hitting(now, pages[at]), times.hitting(now, chosen))))) {
      chosen = pages[at];
    }
  }
  return chosen != kNoState ? chosen : pages.front();
}

}  // namespace

ScoredRule::ScoredRule(const mpager_host& host, const Heuristic& heuristic)
    : heuristic_(heuristic),
      is_chain_given_(host.chain != nullptr),
      ties_to_soonest_(host.params[kTiesParam].integer != 0) {}

State ScoredRule::choose(const Choice& choice) {
  if (heuristic_.finalists != 0 && is_chain_given_) {
    return remembered_victim(choice);
  }
  const chain::HittingTimes& times = choice.tables.times;
  std::span<const State> pages = choice.candidates;
  if (heuristic_.finalists != 0 && pages.size() > heuristic_.finalists) {
    finalists_.resize(heuristic_.finalists);
    const auto wait = [&](State page) { return times.hitting(choice.now, page); };
    std::ranges::partial_sort_copy(pages, finalists_, std::greater(), wait, wait);
    std::ranges::sort(finalists_);
    pages = finalists_;
  }
  return best_of(heuristic_, ties_to_soonest_, times, choice.now, pages);
}

State ScoredRule::remembered_victim(const Choice& choice) {
  chain::Memory situation(choice.candidates.begin(), choice.candidates.end());
  situation.push_back(choice.now);
  if (victims_.size() * (situation.size() + 32) > kMaxRememberedLetters) {
    victims_.clear();
  }
  const auto [entry, is_new] = victims_.try_emplace(std::move(situation));
  if (is_new) {
    entry->second =
        best_of(heuristic_, ties_to_soonest_, choice.tables.times, choice.now, choice.candidates);
  }
  return entry->second;
}

chain::Automaton scored_automaton(const Heuristic& heuristic, const chain::Problem& problem) {
  return chain::deterministic(problem.capacity, [&heuristic, &times = problem.times,
                                                 soonest = problem.setting == "soonest"](
                                                    State now, std::span<const State> residents) {
    return best_of(heuristic, soonest, times, now, residents);
  });
}

}  // namespace mpager::page_chain

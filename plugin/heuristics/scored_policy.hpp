#pragma once

#include <span>
#include <unordered_map>
#include <vector>

#include "common/chain/exact/automaton.hpp"
#include "plugin/markov/page_chain/policy.hpp"

namespace mpager::page_chain {

// Evicts the page with the highest score.
struct Heuristic {
  std::vector<double> (*scores)(const chain::HittingTimes&, State now,
                                std::span<const State> pages);
  // If not 0, scores are slow. With a learned chain only this many pages get one, those with the
  // longest hitting times, and with a given chain the victims are remembered.
  size_t finalists = 0;
};

// Scores each page by a time from `now` to it.
template <double (chain::HittingTimes::*Time)(State, State) const>
std::vector<double> times_from_now(const chain::HittingTimes& times, State now,
                                   std::span<const State> pages) {
  std::vector<double> scores;
  scores.reserve(pages.size());
  for (const State page : pages) {
    scores.push_back((times.*Time)(now, page));
  }
  return scores;
}

inline constexpr mpager_param kScoredParams[] = {
    kStatesParam,
    kWindowParam,
    kSmoothingParam,
    {.name = "ties",
     .type = MPAGER_PARAM_CHOICE,
     .default_value = "lowest",
     .help = "Among equal scores, evict the lowest state or, to do worst, the one expected soonest",
     .choices = "lowest|soonest"},
    {}};

class ScoredRule : public Rule {
 public:
  ScoredRule(const mpager_host& host, const Heuristic& heuristic);

  State choose(const Choice& choice) override;

 private:
  State remembered_victim(const Choice& choice);

  const Heuristic& heuristic_;
  const bool is_chain_given_;
  const bool ties_to_soonest_;
  std::vector<State> finalists_;
  std::unordered_map<chain::Memory, State> victims_;  // by the candidates, and then `now`
};

// The rule is a base so that it is built before the policy that refers to it.
template <const Heuristic& Scores>
struct ScoredPolicy : private ScoredRule, PageChainPolicy {
  explicit ScoredPolicy(mpager_host& host)
      : ScoredRule(host, Scores), PageChainPolicy(host, *this) {}

  void adopt() { PageChainPolicy::adopt(*table<Tables>()); }
};

chain::Automaton scored_automaton(const Heuristic& heuristic, const chain::Problem& problem);

template <const Heuristic& Scores>
chain::ExactModel scored_model(const char* policy) {
  return {.policy = policy,
          .automata =
              [](const chain::Problem& problem) {
                return std::vector{scored_automaton(Scores, problem)};
              },
          .parameter = "ties"};
}

}  // namespace mpager::page_chain

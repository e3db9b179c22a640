#include "plugin/markov/auto/leaderboard.hpp"

#include <cmath>

namespace mpager::gap_chain {
namespace {

// Both are numbers of misses, as multiples of the capacity.
constexpr double kMemory = 4;
constexpr double kRoundLength = 0.5;
constexpr uint64_t kRoundsToWin = 2;
// The opening pays late, so it may fall behind by this share of the misses.
constexpr double kOpeningCredit = 0.02;
// Keeps fading counts away from the subnormal numbers, which are slow.
constexpr double kTrace = 1e-30;

}  // namespace

void Leaderboard::note(RuleSet missed, uint64_t capacity) {
  if (leader_ != kOpening) {
    missed.reset(kOpening);
  }
  if (missed.none()) {
    return;
  }
  tally(missed, static_cast<double>(capacity));
  if (const size_t best = best_challenger(); best != leader_) {
    leader_ = leader_ == kOpening ? safest_equal(best) : best;
    ++changes_;
    round_misses_ = {};
    rounds_won_ = {};
  }
}

void Leaderboard::tally(RuleSet missed, double capacity) {
  const double kept = 1 - 1 / (kMemory * capacity);
  for (size_t rule = 0; rule < kRuleCount; ++rule) {
    round_misses_[rule] += missed[rule] ? 1 : 0;
    misses_[rule] = misses_[rule] * kept + (missed[rule] ? 1 : kTrace);
    for (size_t other = 0; other < kRuleCount; ++other) {
      double& variance = variance_[rule][other];
      variance = variance * kept * kept + (missed[rule] != missed[other] ? 1 : kTrace);
    }
  }
  if (round_misses_[leader_] >= kRoundLength * capacity) {
    end_round();
  }
}

void Leaderboard::end_round() {
  for (size_t rule = 0; rule < kRuleCount; ++rule) {
    rounds_won_[rule] = round_misses_[rule] < round_misses_[leader_] ? rounds_won_[rule] + 1 : 0;
  }
  round_misses_ = {};
}

double Leaderboard::clear_lead(size_t other, size_t rule) const {
  return misses_[rule] - misses_[other] - std::sqrt(variance_[rule][other]);
}

size_t Leaderboard::best_challenger() const {
  size_t best = leader_;
  double widest = 0;
  for (size_t rule = kOpening + 1; rule < kRuleCount; ++rule) {
    const bool eligible = rule > leader_ || rounds_won_[rule] >= kRoundsToWin;
    const double lead =
        clear_lead(rule, leader_) - (leader_ == kOpening ? kOpeningCredit * misses_[rule] : 0);
    if (eligible && lead > widest) {
      best = rule;
      widest = lead;
    }
  }
  return best;
}

size_t Leaderboard::safest_equal(size_t rule) const {
  size_t safest = kRuleCount - 1;
  while (clear_lead(rule, safest) > 0) {
    --safest;
  }
  return safest;
}

}  // namespace mpager::gap_chain

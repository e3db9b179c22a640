#pragma once

#include <array>
#include <bitset>
#include <cstdint>

#include "plugin/markov/auto/rules.hpp"

namespace mpager::gap_chain {

using RuleSet = std::bitset<kRuleCount>;

// Compares the rules by their shadows' recent misses, and names a leader. A change is not free: the
// new leader evicts what the old one was saving. So the lead passes only on a margin that chance
// does not explain, and to a bolder rule only if that also wins round after round.
class Leaderboard {
 public:
  size_t leader() const { return leader_; }
  uint64_t changes() const { return changes_; }

  // One request, which the rules in `missed` missed with a cache of `capacity` pages.
  void note(RuleSet missed, uint64_t capacity);

 private:
  void tally(RuleSet missed, double capacity);
  void end_round();
  // How many misses fewer than `rule` `other` has, beyond what chance explains.
  double clear_lead(size_t other, size_t rule) const;
  size_t best_challenger() const;
  size_t safest_equal(size_t rule) const;

  size_t leader_ = kOpening;
  uint64_t changes_ = 0;
  std::array<double, kRuleCount> misses_{};
  // The variance of the difference between two rules' misses, were they equally good.
  std::array<std::array<double, kRuleCount>, kRuleCount> variance_{};
  std::array<uint32_t, kRuleCount> round_misses_{};
  std::array<uint32_t, kRuleCount> rounds_won_{};  // in a row, against the leader
};

}  // namespace mpager::gap_chain

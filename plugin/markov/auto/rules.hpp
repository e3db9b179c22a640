// The policies among which `auto` chooses. All rank candidates from the gap chain's one record of
// each page, so a change of leader moves no state.
#pragma once

#include <array>
#include <span>

#include "plugin/markov/gap_chain/model.hpp"

namespace mpager::gap_chain {

struct Rule {
  const char* name;
  void (*rank)(const Model&, std::span<Candidate>);
};

// From the boldest to the safest. The first is the opening: it leads until it is beaten, and never
// again, because what it earns comes from pages that only it would have kept.
inline constexpr size_t kRuleCount = 4;
inline constexpr size_t kOpening = 0;
extern const std::array<Rule, kRuleCount> kRules;

}  // namespace mpager::gap_chain

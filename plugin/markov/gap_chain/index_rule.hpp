#pragma once

#include "plugin/markov/gap_chain/model.hpp"

namespace mpager::gap_chain {

// In octaves of the index. Where it is nearly a tie, keeping the same pages lets them reach ages
// that the chain knows nothing about, which is how a long loop is first found.
constexpr float kNewcomerHandicap = 0.7F;

inline float index_score(const Model& model, const Candidate& candidate) {
  return model.index(candidate.page) - (candidate.newcomer ? kNewcomerHandicap : 0);
}

}  // namespace mpager::gap_chain

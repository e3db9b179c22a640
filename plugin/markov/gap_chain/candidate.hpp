#pragma once

#include <cstddef>
#include <span>

#include "plugin/support/policy.hpp"

namespace mpager::gap_chain {

using plugin::Page;

struct Candidate {
  Page page;
  bool newcomer = false;  // its probation has just ended
  float score = 0;
};

// Moves the candidates with the lowest scores to the front, in order, and returns how many: at
// least one, and usually `wanted` or a few more. There must be a candidate.
size_t sort_lowest(std::span<Candidate> candidates, size_t wanted);

}  // namespace mpager::gap_chain

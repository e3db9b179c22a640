#pragma once

#include <algorithm>
#include <cmath>
#include <span>

namespace mpager::chain {

// Scores that differ by rounding alone must tie, or results would depend on the compiler.
inline bool ties_with_best(double score, double best) {
  return score >= best - 1e-9 * std::max(1.0, std::abs(best));
}

// The first of the candidates whose score ties with the highest. There must be a candidate.
template <typename Candidate, typename Score>
Candidate first_best(std::span<const Candidate> candidates, Score score) {
  double best = score(candidates.front());
  for (const Candidate& candidate : candidates) {
    best = std::max<double>(best, score(candidate));
  }
  for (const Candidate& candidate : candidates) {
    if (ties_with_best(score(candidate), best)) {
      return candidate;
    }
  }
  return candidates.front();
}

}  // namespace mpager::chain

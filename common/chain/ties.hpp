#pragma once

#include <algorithm>
#include <cmath>

namespace mpager::chain {

// Scores that differ by rounding alone must tie, or results would depend on the compiler.
inline bool ties_with_best(double score, double best) {
  return score >= best - 1e-9 * std::max(1.0, std::abs(best));
}

}  // namespace mpager::chain

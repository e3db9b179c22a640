// The standard algorithms branch on every comparison. On scores in random order that costs more
// than working the scores out.
#include "plugin/markov/gap_chain/candidate.hpp"

#include <algorithm>
#include <array>
#include <bit>
#include <cstdint>

namespace mpager::gap_chain {
namespace {

size_t position_of_lowest(std::span<const Candidate> candidates) {
  uint64_t lowest = UINT64_MAX;
  for (size_t at = 0; at < candidates.size(); ++at) {
    const auto bits = std::bit_cast<uint32_t>(candidates[at].score);
    const uint32_t in_float_order = bits ^ ((0 - (bits >> 31)) | (1U << 31));
    lowest = std::min(lowest, uint64_t{in_float_order} << 32 | at);
  }
  return static_cast<uint32_t>(lowest);
}

// The score of a candidate that a little over `wanted` others are likely to be below.
float estimate_cutoff(std::span<const Candidate> candidates, size_t wanted) {
  std::array<float, 48> probes;
  for (size_t at = 0; at < probes.size(); ++at) {
    probes[at] = candidates[at * candidates.size() / probes.size()].score;
  }
  const size_t rank = std::min(wanted * probes.size() / candidates.size() + 1, probes.size() - 1);
  std::ranges::nth_element(probes, probes.begin() + rank);
  return probes[rank];
}

}  // namespace

size_t sort_lowest(std::span<Candidate> candidates, size_t wanted) {
  if (wanted == 1) {
    std::swap(candidates.front(), candidates[position_of_lowest(candidates)]);
    return 1;
  }
  const float cutoff = estimate_cutoff(candidates, wanted);
  size_t low = 0;
  for (Candidate& candidate : candidates) {
    const bool is_low = candidate.score <= cutoff;
    std::swap(candidate, candidates[low]);
    low += is_low ? 1 : 0;
  }
  std::ranges::sort(candidates.first(low), {}, &Candidate::score);
  return low;
}

}  // namespace mpager::gap_chain

#include "common/chain/gap/gap_state.hpp"

namespace mpager::chain {

constinit const GapRecord::MeanTable GapRecord::kNextMeans = [] {
  MeanTable means{};
  for (uint32_t old_mean = 1; old_mean <= kGapClasses; ++old_mean) {
    means[0][old_mean] = old_mean;
    means[old_mean][0] = old_mean;
    const uint64_t kept = uint64_t{3} * GapPosition::start_of(old_mean - 1);
    for (uint32_t gap = 1; gap <= kGapClasses; ++gap) {
      const GapPosition blend(static_cast<uint32_t>((kept + GapPosition::start_of(gap - 1)) / 4));
      means[old_mean][gap] = blend.gap_class() + (blend.fraction() >= 0.5F ? 2 : 1);
    }
  }
  return means;
}();

}  // namespace mpager::chain

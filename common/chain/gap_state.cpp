#include "common/chain/gap_state.hpp"

namespace mpager::chain {

constinit const GapRecord::MeanTable GapRecord::kNextMeans = [] {
  MeanTable means{};
  for (uint32_t mean = 1; mean <= kGapClasses; ++mean) {
    means[0][mean] = mean;
    means[mean][0] = mean;
    const uint64_t kept = uint64_t{3} * GapPosition::start_of(mean - 1);
    for (uint32_t last = 1; last <= kGapClasses; ++last) {
      const GapPosition blend(static_cast<uint32_t>((kept + GapPosition::start_of(last - 1)) / 4));
      means[mean][last] = blend.gap_class() + (blend.fraction() >= 0.5F ? 2 : 1);
    }
  }
  return means;
}();

}  // namespace mpager::chain

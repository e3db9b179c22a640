#include "common/paging/prefetch_accuracy.hpp"

#include <algorithm>
#include <bit>

namespace mpager {
namespace {

// Until it is measured, a stream is trusted from its third page on, for a few times its run.
constexpr uint32_t kTrustedRun = 2;
constexpr float kTrustedChance = 0.9;
constexpr float kDoubtedChance = 0.3;
constexpr float kMemory = 32;
// Steps between trials, for each page that a trial reads.
constexpr uint32_t kTrialPeriod = 8;
constexpr float kHopeless = 0.5;  // of the threshold
constexpr uint32_t kHopelessTrialPeriod = 256;

uint32_t run_octave(uint32_t run) {
  return std::min<uint32_t>(std::bit_width(run), PrefetchAccuracy::kRunOctaves - 1);
}

uint32_t depth_of(uint32_t octaves) { return (1U << octaves) / 2; }

}  // namespace

PrefetchAccuracy::PrefetchAccuracy() {
  for (uint32_t run = 0; run < kRunOctaves; ++run) {
    for (uint32_t distance = 0; distance < kDistanceOctaves; ++distance) {
      const bool trusted = run >= run_octave(kTrustedRun) && distance <= run + 1;
      rows_[run].chance[distance] = trusted ? kTrustedChance : kDoubtedChance;
    }
  }
}

uint8_t PrefetchAccuracy::cell(uint32_t run, uint32_t distance) {
  return run_octave(run) * kDistanceOctaves + std::bit_width(distance - 1);
}

void PrefetchAccuracy::record(uint8_t cell, bool used) {
  // The floor keeps a chance that only ever falls clear of slow, subnormal numbers.
  constexpr float kNever = 0.001;
  float& chance = rows_[cell / kDistanceOctaves].chance[cell % kDistanceOctaves];
  chance += ((used ? 1 : kNever) - chance) / kMemory;
}

uint32_t PrefetchAccuracy::depth(uint32_t run, float threshold) {
  Row& row = rows_[run_octave(run)];
  uint32_t octaves = 0;
  while (octaves < kDistanceOctaves && row.chance[octaves] >= threshold) {
    ++octaves;
  }
  if (octaves < kDistanceOctaves) {
    const uint32_t period =
        row.chance[octaves] < threshold * kHopeless ? kHopelessTrialPeriod : kTrialPeriod;
    if (++row.since_trial >= period * std::max(1U, depth_of(octaves))) {
      row.since_trial = 0;
      ++octaves;
    }
  }
  return depth_of(octaves);
}

}  // namespace mpager

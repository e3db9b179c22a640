#include "common/paging/odds.hpp"

#include <algorithm>
#include <bit>

namespace mpager {
namespace {

constexpr float kPayingChance = 0.4F;
constexpr float kTrustedChance = 0.7F;
constexpr float kDoubtedChance = 0.3F;
constexpr float kLearningRate = 1.0F / 64;

uint32_t run_octave(uint32_t run) {
  return std::min<uint32_t>(std::bit_width(run), Odds::kRunOctaves - 1);
}

uint32_t depth_of(uint32_t octaves) { return (1U << octaves) / 2; }

}  // namespace

Odds::Odds(uint32_t trusted_run) {
  for (uint32_t run = 0; run < kRunOctaves; ++run) {
    for (uint32_t distance = 0; distance < kDistanceOctaves; ++distance) {
      const bool trusted = run >= run_octave(trusted_run) && distance <= run + 1;
      rows_[run].chance[distance] = trusted ? kTrustedChance : kDoubtedChance;
    }
    rate(run);
  }
}

uint8_t Odds::cell(uint32_t run, uint32_t distance) {
  return run_octave(run) * kDistanceOctaves + std::bit_width(distance - 1);
}

void Odds::record(uint8_t cell, bool used) {
  float& chance = rows_[cell / kDistanceOctaves].chance[cell % kDistanceOctaves];
  const bool paid = chance >= kPayingChance;
  chance += ((used ? 1.0F : 0.0F) - chance) * kLearningRate;
  if (!paid || chance < kPayingChance) {
    rate(cell / kDistanceOctaves);
  }
}

void Odds::rate(uint32_t run_octave) {
  Row& row = rows_[run_octave];
  row.paying_octaves = 0;
  while (row.paying_octaves < kDistanceOctaves && row.chance[row.paying_octaves] >= kPayingChance) {
    ++row.paying_octaves;
  }
  if (row.paying_octaves < kDistanceOctaves) {
    // Trials grow rarer with their size and with the hopelessness of the last ones.
    const bool hopeless = row.chance[row.paying_octaves] < kPayingChance / 2;
    row.trial_period = (hopeless ? 64 : 16) * std::max(1U, depth_of(row.paying_octaves));
  }
}

uint32_t Odds::depth(uint32_t run) {
  Row& row = rows_[run_octave(run)];
  if (row.paying_octaves < kDistanceOctaves && ++row.since_trial >= row.trial_period) {
    row.since_trial = 0;
    return depth_of(row.paying_octaves + 1);
  }
  return depth_of(row.paying_octaves);
}

}  // namespace mpager

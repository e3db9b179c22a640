#pragma once

#include <cstdint>
#include <functional>

#include "common/policy/policy_spec.hpp"

namespace mpager::sim {

struct DiffuseOptions {
  uint64_t capacity = 0;
  double epsilon = 0;  // the most probability that one page may get
  uint64_t pages = 0;  // 0 for just enough that every request can be a miss
  uint64_t length = 0;
  uint64_t seed = 0;
};

// The diffuse adversary of Koutsoupias and Papadimitriou. It watches the policy's cache, and gives
// epsilon to each absent page and then to residents, lowest first, until the probability is spent.
// Throws InputError for options that allow no such source.
void play_diffuse_adversary(const PolicySpec& policy, const DiffuseOptions& options,
                            const std::function<void(uint32_t page)>& emit);

}  // namespace mpager::sim

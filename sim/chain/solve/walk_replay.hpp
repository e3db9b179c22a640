#pragma once

#include <cstdint>
#include <optional>

#include "common/chain/chain.hpp"
#include "common/policy/policy_spec.hpp"

namespace mpager::sim {

// Loads a request, in the long run.
struct Rate {
  double value = 0;
  bool exact = true;
  double standard_error = 0;
};

struct Rates {
  Rate real;
  // Of the virtual cache that the policy follows lazily, if it reports "eager_loads".
  std::optional<Rate> eager;
};

struct WalkOptions {
  uint64_t length = 2'000'000;  // requests that are counted; a warm-up comes before them
  uint64_t seed = 0;
};

inline constexpr uint64_t kShortestWalk = 100;

// Runs a policy that is given the chain on a walk from state 0, which depends on the seed alone.
// Throws InputError if the policy cannot start, and Error if it fails later.
Rates simulate_on_chain(const chain::Chain& chain, uint64_t capacity, const PolicySpec& policy,
                        const WalkOptions& options);

}  // namespace mpager::sim

#pragma once

#include <memory>
#include <span>
#include <string>

#include "common/chain/chain.hpp"

namespace mpager::chain {

// Pairs of a cache and a latest request. This admits 10 pages of 20.
inline constexpr uint64_t kDefaultMaxSituations = 2'000'000;

// No online policy has a rate below `lower`, and the policy found has none above `upper`.
struct Certificate {
  double lower = 0;
  double upper = 0;

  double rate() const { return (lower + upper) / 2; }
  double gap() const { return upper - lower; }
  bool is_tight() const { return gap() <= 1e-9 * upper + 1e-14; }
};

// The online policy with the least long-run miss rate on a known chain (Karlin, Phillips and
// Raghavan).
class OptimalPolicy {
 public:
  virtual ~OptimalPolicy() = default;

  // It is tight unless the solver ran out of work, which takes minutes, or of precision.
  virtual Certificate certificate() const = 0;
  // `residents` fill the cache, are in rising order and do not include `now`.
  virtual State victim(State now, std::span<const State> residents) const = 0;
};

// A sentence with the problem's size if that is beyond the limit, or else nothing.
std::string why_too_large(uint32_t states, uint64_t capacity,
                          uint64_t max_situations = kDefaultMaxSituations);

// The chain must be irreducible, with more states than `capacity`, and not too large.
std::unique_ptr<OptimalPolicy> solve_optimal(const Chain& chain, uint32_t capacity);

// The two ways that solve_optimal chooses between. The second needs just one state more than fits.
std::unique_ptr<OptimalPolicy> solve_by_value_iteration(const Chain& chain, uint32_t capacity);
std::unique_ptr<OptimalPolicy> solve_for_one_hole(const Chain& chain);

}  // namespace mpager::chain

#include "common/chain/exact/optimal_policy.hpp"

#include <fmt/format.h>

#include <cmath>

#include "common/chain/exact/subsets.hpp"

namespace mpager::chain {
namespace {

// A sweep looks at every state from every situation, so wide chains get fewer situations.
constexpr double kStatesAtFullLimit = 32;

std::string describe_situations(uint32_t states, uint32_t capacity) {
  const double count = binomial(states, capacity) * capacity;
  if (count < 1e15) {
    return fmt::format("{:.0f}", count);
  }
  double digits = std::log10(capacity);
  for (uint32_t taken = 0; taken < capacity; ++taken) {
    digits += std::log10(static_cast<double>(states - taken) / (taken + 1));
  }
  return fmt::format("{:.1f}e{:.0f}", std::pow(10, digits - std::floor(digits)),
                     std::floor(digits));
}

}  // namespace

std::string why_too_large(uint32_t states, uint64_t capacity, uint64_t max_situations) {
  if (capacity == 0 || capacity >= states - 1) {
    return "";
  }
  const double limit =
      static_cast<double>(max_situations) * std::min(1.0, kStatesAtFullLimit / states);
  if (binomial(states, capacity) * static_cast<double>(capacity) <= limit) {
    return "";
  }
  return fmt::format(
      "the optimal online policy for {} of {} pages is too large: it has {} states (a cache and a "
      "latest request), and the limit is {:.0f}",
      capacity, states, describe_situations(states, capacity), limit);
}

std::unique_ptr<OptimalPolicy> solve_optimal(const Chain& chain, uint32_t capacity) {
  return capacity + 1 == chain.states ? solve_for_one_hole(chain)
                                      : solve_by_value_iteration(chain, capacity);
}

}  // namespace mpager::chain

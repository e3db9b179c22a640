// The best online policy for a known chain, as Karlin, Phillips and Raghavan characterise it.
#include <stdexcept>

#include "common/chain/exact/automaton.hpp"
#include "common/chain/exact/optimal_policy.hpp"
#include "common/chain/ties.hpp"
#include "plugin/markov/page_chain/given_chain.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

class OptimalRule {
 public:
  explicit OptimalRule(const mpager_host& host)
      : host_(host), chain_(solvable_chain(host)), times_(chain_) {}

  State victim(State now, std::span<const State> residents) {
    // The solution knows only of misses on a full cache.
    if (residents.size() != host_.capacity || std::ranges::binary_search(residents, now)) {
      return chain::first_best(residents, [&](State page) { return times_.hitting(now, page); });
    }
    if (solved_for_ != host_.capacity) {
      check_size(host_);
      optimal_ = chain::solve_optimal(chain_, host_.capacity);
      solved_for_ = host_.capacity;
    }
    return optimal_->victim(now, residents);
  }

 private:
  static void check_size(const mpager_host& host) {
    if (const std::string why = chain::why_too_large(host.chain->states, host.capacity);
        !why.empty()) {
      throw std::length_error(why);
    }
  }

  static chain::Chain solvable_chain(const mpager_host& host) {
    check_size(host);
    const chain::Chain given = copy_of(*host.chain);
    return is_irreducible(given) ? given : smoothed(given, chain::kDefaultSmoothing);
  }

  const mpager_host& host_;
  const chain::Chain chain_;
  const chain::HittingTimes times_;
  std::unique_ptr<chain::OptimalPolicy> optimal_;
  uint64_t solved_for_ = 0;
};

const chain::ExactModelRegistration kModel({.policy = "optimal-online", .is_optimal = true});

constexpr mpager_policy kOptimalOnline = make_policy<GivenChainPolicy<OptimalRule>>(
    {.name = "optimal-online",
     .summary = "The best online policy; needs a tiny Markov chain, since it solves every cache",
     .flags = MPAGER_NEEDS_CHAIN});
MPAGER_POLICY(kOptimalOnline);

}  // namespace
}  // namespace mpager::plugin

// The two-page strategy of Karlin, Phillips and Raghavan, for a chain of one state more than fits.
#include <array>

#include "common/chain/exact/automaton.hpp"
#include "common/chain/ties.hpp"
#include "plugin/markov/page_chain/given_chain.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

class TwoPageRule {
 public:
  explicit TwoPageRule(const mpager_host& host)
      : TwoPageRule(chain::HittingTimes(copy_of(*host.chain))) {}

  explicit TwoPageRule(chain::HittingTimes times) : times_(std::move(times)) {
    for (State a = 0; a < times_.states(); ++a) {
      for (State b = a + 1; b < times_.states(); ++b) {
        if (!chain::ties_with_best(times_.commute(pair_[0], pair_[1]), times_.commute(a, b))) {
          pair_ = {a, b};
        }
      }
    }
  }

  State victim(State now, std::span<const State> residents) const {
    for (const State page : pair_) {
      if (page != now && std::ranges::binary_search(residents, page)) {
        return page;
      }
    }
    // Only a smaller cache gets here.
    return chain::first_best(residents, [&](State page) { return times_.commute(now, page); });
  }

 private:
  chain::HittingTimes times_;
  std::array<State, 2> pair_{};
};

std::vector<chain::Automaton> automata(const chain::Problem& problem) {
  return {chain::deterministic(problem.capacity, [rule = TwoPageRule(problem.times)](
                                                     State now, std::span<const State> cache) {
    return rule.victim(now, cache);
  })};
}

const chain::ExactModelRegistration kModel({.policy = "two-page", .automata = automata});

constexpr mpager_policy kTwoPage = make_policy<GivenChainPolicy<TwoPageRule>>(
    {.name = "two-page",
     .summary =
         "Swaps the two pages farthest apart; needs a Markov chain of one page more than fits",
     .flags = MPAGER_NEEDS_CHAIN});
MPAGER_POLICY(kTwoPage);

}  // namespace
}  // namespace mpager::plugin

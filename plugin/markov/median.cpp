// The median rule of Lund, Phillips and Reingold.
#include "common/chain/ties.hpp"
#include "plugin/markov/page_chain/policy.hpp"

namespace mpager::page_chain {
namespace {

class MedianRule : public Rule {
 public:
  State choose(const Choice& choice) override {
    const auto& medians = choice.tables.medians;
    if (!medians) {
      return kNoState;
    }
    State latest = kNoState;
    double longest = 0;
    for (const State state : choice.candidates) {
      if (const double wait = medians->median(choice.now, state);
          !chain::ties_with_best(longest, wait)) {
        latest = state;
        longest = wait;
      }
    }
    return latest;
  }

  bool needs_medians() const override { return true; }
};

struct Median : PageChainPolicy {
  explicit Median(mpager_host& host) : PageChainPolicy(host, std::make_unique<MedianRule>()) {}
};

constexpr mpager_param kParams[] = {kStatesParam, kWindowParam, kSmoothingParam, {}};
constexpr mpager_policy kMedian = plugin::make_policy<Median>(
    {.name = "median",
     .summary = "Evicts the page with the longest median wait in a Markov chain",
     .params = kParams});
MPAGER_POLICY(kMedian);

}  // namespace
}  // namespace mpager::page_chain

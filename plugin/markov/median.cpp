// The median rule of Lund, Phillips and Reingold.
#include <cmath>

#include "common/chain/ties.hpp"
#include "plugin/markov/either_model.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

class MedianRule : public page_chain::Rule {
 public:
  explicit MedianRule(mpager_host& /*host*/) {}

  State choose(const page_chain::Choice& choice) override {
    const auto& medians = choice.tables.medians;
    if (!medians) {
      return chain::kNoState;
    }
    State latest = chain::kNoState;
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

  static uint32_t evict(gap_chain::Model& model, std::span<Page> victims) {
    return model.evict_lowest(victims, [&](const gap_chain::Candidate& candidate) {
      const double wait = model.outlook(candidate.page).median();
      // Among pages that will probably never return, the oldest goes first.
      return -static_cast<float>(std::isinf(wait) ? 0x1p32 * (1.0 + model.age(candidate.page))
                                                  : wait);
    });
  }
};

constexpr mpager_policy kMedian = make_policy<EitherModel<MedianRule>>(
    {.name = "median",
     .summary = "Evicts the page with the longest median wait in a Markov chain",
     .params = kEitherModelParams});
MPAGER_POLICY(kMedian);

}  // namespace
}  // namespace mpager::plugin

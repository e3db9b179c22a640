// The median rule of Lund, Phillips and Reingold.
#include <cmath>

#include "common/chain/exact/automaton.hpp"
#include "common/chain/ties.hpp"
#include "plugin/markov/either_model.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

State longest_median(const chain::MedianTimes& medians, State now, std::span<const State> pages) {
  return chain::first_best(pages, [&](State page) { return medians.median(now, page); });
}

class MedianRule : public page_chain::Rule {
 public:
  explicit MedianRule(mpager_host& /*host*/) {}

  State choose(const page_chain::Choice& choice) override {
    const auto& medians = choice.tables.medians;
    return medians ? longest_median(*medians, choice.now, choice.candidates) : chain::kNoState;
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

std::vector<chain::Automaton> automata(const chain::Problem& problem) {
  return {chain::deterministic(
      problem.capacity,
      std::bind_front(longest_median, chain::MedianTimes(problem.chain, problem.times, 0,
                                                         chain::kThoroughMedianWork)))};
}

const chain::ExactModelRegistration kModel({.policy = "median", .automata = automata});

constexpr mpager_policy kMedian = make_policy<EitherModel<MedianRule>>(
    {.name = "median",
     .summary = "Evicts the page with the longest median wait in a Markov chain",
     .params = kEitherModelParams});
MPAGER_POLICY(kMedian);

}  // namespace
}  // namespace mpager::plugin

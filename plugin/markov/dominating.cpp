// The dominating distribution of Lund, Phillips and Reingold, which Pabbaraju and Vakilian proved
// to be within twice the best online policy.
#include "common/chain/eviction_game.hpp"
#include "common/chain/exact/automaton.hpp"
#include "plugin/markov/either_model.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

// A learned chain is off by more than this, and a wide support is slow to find.
constexpr chain::EvictionGame::Precision kForEstimates{.gap = 0.01, .rounds = 8};

class DominatingRule : public page_chain::Rule {
 public:
  explicit DominatingRule(mpager_host& host) : host_(host) {}

  State choose(const page_chain::Choice& choice) override {
    game_.solve(
        choice.candidates,
        [&](State p, State q) { return choice.tables.times.before(choice.now, p, q); },
        host_.chain != nullptr ? chain::EvictionGame::Precision{} : kForEstimates);
    return game_.draw(host_.random(&host_));
  }

  uint32_t evict(gap_chain::Model& model, std::span<Page> victims) {
    return model.evict_chosen(victims, [&](std::span<const Page> pages) {
      outlooks_.clear();
      players_.clear();
      for (const Page page : pages) {
        players_.push_back(outlooks_.size());
        outlooks_.push_back(model.outlook(page));
      }
      game_.solve(
          players_, [&](uint32_t p, uint32_t q) { return outlooks_[p].before(outlooks_[q]); },
          kForEstimates);
      return pages[game_.draw(host_.random(&host_))];
    });
  }

 private:
  mpager_host& host_;
  chain::EvictionGame game_;
  std::vector<chain::GapOutlook> outlooks_;
  std::vector<uint32_t> players_;  // positions in outlooks_
};

std::vector<chain::Automaton> automata(const chain::Problem& problem) {
  return {chain::dominating_automaton(problem.times, problem.capacity)};
}

const chain::ExactModelRegistration kModel({.policy = "dominating", .automata = automata});

constexpr mpager_policy kDominating = make_policy<EitherModel<DominatingRule>>(
    {.name = "dominating",
     .summary = "Draws a victim that a Markov chain expects no sooner than any other page",
     .params = kEitherModelParams});
MPAGER_POLICY(kDominating);

}  // namespace
}  // namespace mpager::plugin

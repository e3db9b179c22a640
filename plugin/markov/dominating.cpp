// The dominating distribution of Lund, Phillips and Reingold, which Pabbaraju and Vakilian proved
// to be within twice the best online policy.
#include "common/chain/eviction_game.hpp"
#include "plugin/markov/page_chain/policy.hpp"

namespace mpager::page_chain {
namespace {

class DominatingRule : public Rule {
 public:
  explicit DominatingRule(mpager_host& host) : host_(host) {}

  State choose(const Choice& choice) override {
    // A learned chain is off by more than this, and a wide support is slow to find.
    constexpr chain::EvictionGame::Precision kForEstimates{.gap = 0.01, .rounds = 8};
    game_.solve(
        choice.candidates,
        [&](State p, State q) { return choice.tables.times.before(choice.now, p, q); },
        host_.chain != nullptr ? chain::EvictionGame::Precision{} : kForEstimates);
    return game_.draw(host_.random(&host_));
  }

 private:
  mpager_host& host_;
  chain::EvictionGame game_;
};

struct Dominating : PageChainPolicy {
  explicit Dominating(mpager_host& host)
      : PageChainPolicy(host, std::make_unique<DominatingRule>(host)) {}
};

constexpr mpager_param kParams[] = {kStatesParam, kWindowParam, kSmoothingParam, {}};
constexpr mpager_policy kDominating = plugin::make_policy<Dominating>(
    {.name = "dominating",
     .summary = "Draws a victim that a Markov chain expects no sooner than any other page",
     .params = kParams});
MPAGER_POLICY(kDominating);

}  // namespace
}  // namespace mpager::page_chain

// The index rule on the gap chain; docs/markov.md explains both.
#include "plugin/markov/gap_chain/index_rule.hpp"
#include "plugin/markov/gap_chain/policy.hpp"

namespace mpager::gap_chain {
namespace {

class Markov : public GapPolicy {
 public:
  using GapPolicy::GapPolicy;

  uint32_t evict(const mpager_eviction& ask, std::span<Page> victims) {
    return model().evict_lowest(victims.first(ask.wanted), [this](const Candidate& candidate) {
      return index_score(model(), candidate);
    });
  }
};

constexpr mpager_policy kMarkov = plugin::make_policy<Markov>(
    {.name = "markov",
     .summary =
         "Learns a Markov chain of reuse gaps, and evicts the page that earns least by staying"});
MPAGER_POLICY(kMarkov);

}  // namespace
}  // namespace mpager::gap_chain

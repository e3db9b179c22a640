// Commute, of Karlin, Phillips and Raghavan. It loads pages that nobody asked for, so it runs on a
// cache of state ids, and real victims are the oldest pages outside that.
#include "common/chain/commute_cache.hpp"
#include "plugin/markov/page_chain/policy.hpp"

namespace mpager::page_chain {
namespace {

class CommuteRule : public Rule {
 public:
  State choose(const Choice& choice) override {
    State oldest = kNoState;
    uint32_t oldest_stamp = UINT32_MAX;
    for (const State state : choice.candidates) {
      if (!cache_.contains(state) && choice.residents.oldest_stamp(state) < oldest_stamp) {
        oldest = state;
        oldest_stamp = choice.residents.oldest_stamp(state);
      }
    }
    return oldest;
  }

  void enter(State state, uint32_t capacity, const Tables& tables) override {
    cache_.request(state, capacity, tables.times);
  }
  void forget_states() override { cache_.clear(); }

 private:
  chain::CommuteCache cache_;
};

// The rule is a base so that it is built before the policy that refers to it.
struct Commute : private CommuteRule, PageChainPolicy {
  explicit Commute(mpager_host& host) : PageChainPolicy(host, *this) {}

  void adopt() { PageChainPolicy::adopt(*table<Tables>()); }
};

constexpr mpager_param kParams[] = {kStatesParam, kWindowParam, kSmoothingParam, {}};
constexpr mpager_policy kCommute = plugin::make_policy<Commute>(
    {.name = "commute",
     .summary = "Pairs pages that lie far apart in a Markov chain, and swaps within each pair",
     .params = kParams});
MPAGER_POLICY(kCommute);

}  // namespace
}  // namespace mpager::page_chain

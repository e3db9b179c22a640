// Commute, of Karlin, Phillips and Raghavan. It loads pages that nobody asked for, so it runs on a
// cache of state ids, and real victims are the oldest pages outside that.
#include "common/chain/commute_cache.hpp"
#include "common/chain/exact/automaton.hpp"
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

  const chain::CommuteCache& cache() const { return cache_; }

 private:
  chain::CommuteCache cache_;
};

// The rule is a base so that it is built before the policy that refers to it.
struct Commute : private CommuteRule, PageChainPolicy {
  explicit Commute(mpager_host& host) : PageChainPolicy(host, *this) {}

  void adopt() { PageChainPolicy::adopt(*table<Tables>()); }
  void report() {
    PageChainPolicy::report();
    // With a learned chain the virtual cache holds groups, and starts afresh now and then.
    if (host().chain != nullptr) {
      host().report_number(&host(), "eager_loads", static_cast<double>(cache().loads()));
      host().report_number(&host(), "switches", static_cast<double>(cache().switches()));
    }
  }
};

chain::Automaton eager_automaton(const chain::Problem& problem) {
  return {[problem](const chain::Memory& saved, State request) {
    chain::CommuteCache cache;
    cache.load(saved);
    cache.request(request, problem.capacity, problem.times);
    return std::vector<chain::Move>{{cache.save(), static_cast<uint32_t>(cache.loads())}};
  }};
}

// The memory is the virtual cache's, and then the real pages, least recently used first.
std::vector<chain::Automaton> lazy_automata(const chain::Problem& problem) {
  return {{[problem](const chain::Memory& memory, State request) {
    const size_t split = std::min<size_t>(memory.size(), problem.chain.states);
    chain::CommuteCache cache;
    cache.load(std::u16string_view(memory).substr(0, split));
    cache.request(request, problem.capacity, problem.times);
    chain::Memory real = memory.substr(split);
    const bool is_hit = std::erase(real, request) != 0;
    if (real.size() == problem.capacity) {
      real.erase(std::ranges::find_if(real, [&](State page) { return !cache.contains(page); }));
    }
    real.push_back(request);
    return std::vector<chain::Move>{{cache.save() + real, is_hit ? 0U : 1U}};
  }}};
}

const chain::ExactModelRegistration kModel({.policy = "commute",
                                            .automata = lazy_automata,
                                            .eager = eager_automaton});

constexpr mpager_param kParams[] = {kStatesParam, kWindowParam, kSmoothingParam, {}};
constexpr mpager_policy kCommute = plugin::make_policy<Commute>(
    {.name = "commute",
     .summary = "Pairs pages that lie far apart in a Markov chain, and swaps within each pair",
     .params = kParams});
MPAGER_POLICY(kCommute);

}  // namespace
}  // namespace mpager::page_chain

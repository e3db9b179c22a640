// Unlike LFU, it keeps a page's count after evicting it. Karlin, Phillips and Raghavan show that it
// loses a factor of order k on a forked lollipop.
#include <numeric>
#include <stdexcept>
#include <utility>

#include "common/chain/exact/automaton.hpp"
#include "common/chain/ties.hpp"
#include "plugin/markov/page_chain/given_chain.hpp"
#include "plugin/support/page_heap.hpp"

namespace mpager::plugin {
namespace {

using chain::State;

State rarest(const chain::HittingTimes& times, std::span<const State> pages) {
  return chain::first_best(pages, [&](State page) { return -times.stationary(page); });
}

// Each state's place in the order in which `rarest` would pick them.
std::vector<uint32_t> stationary_ranks(const mpager_chain& given) {
  const chain::HittingTimes times(copy_of(given));
  std::vector<State> left(given.states);
  std::iota(left.begin(), left.end(), 0);
  std::vector<uint32_t> ranks(given.states);
  for (uint32_t rank = 0; rank < given.states; ++rank) {
    const State state = rarest(times, left);
    ranks[state] = rank;
    std::erase(left, state);
  }
  return ranks;
}

struct CountRecord {
  uint32_t position;
  uint32_t count;
};

class FrequencyCount : public Policy<CountRecord> {
 public:
  explicit FrequencyCount(mpager_host& host) : Policy(host) {
    if (param(0).integer == 0) {
      return;
    }
    if (host.chain == nullptr) {
      throw std::invalid_argument("counts=stationary needs a Markov chain; give one with --chain");
    }
    ranks_ = stationary_ranks(*host.chain);
  }

  void admit(const Request& request) {
    access(request);
    rarest_.push(request.page(), key_of(request.page()));
  }

  // The key in the heap is brought up to date only when it comes to the top.
  void access(const Request& request) {
    uint32_t& count = record(request.page()).count;
    count += request.flags() == 0 && count != UINT32_MAX ? 1 : 0;
  }

  Page evict() {
    while (rarest_.top().key.first != count_of(rarest_.top().page)) {
      rarest_.change(rarest_.top().page, key_of(rarest_.top().page));
    }
    return rarest_.pop().page;
  }

  void remove(Page page) {
    if (is_resident(page)) {
      rarest_.erase(page);
    }
  }

 private:
  using Key = std::pair<uint32_t, uint64_t>;

  uint32_t count_of(Page page) const { return ranks_.empty() ? record(page).count : ranks_[page]; }
  Key key_of(Page page) const { return {count_of(page), host().page_number(&host(), page)}; }

  PageHeap<CountRecord, Key> rarest_{host()};
  std::vector<uint32_t> ranks_;  // these stand in for the counts, if there are any
};

std::vector<State> all_rarest(const chain::HittingTimes& times, std::span<const State> pages) {
  const double least = times.stationary(rarest(times, pages));
  std::vector<State> tied;
  std::ranges::copy_if(pages, std::back_inserter(tied), [&](State page) {
    return chain::ties_with_best(-times.stationary(page), -least);
  });
  return tied;
}

// Counts come to follow the stationary distribution, but among equally likely pages their order
// never settles. So the limit is the rate only if it is the same whether ties go to the lowest
// page, the one expected soonest or latest, or one drawn at random.
std::vector<chain::Automaton> automata(const chain::Problem& problem) {
  const chain::HittingTimes& times = problem.times;
  const auto by_wait = [&](double sign) {
    return chain::deterministic(
        problem.capacity, [&times, sign](State now, std::span<const State> pages) {
          return std::ranges::max(all_rarest(times, pages), {},
                                  [&](State page) { return sign * times.hitting(now, page); });
        });
  };
  if (problem.setting == "stationary") {
    return {by_wait(0)};
  }
  return {
      by_wait(0), by_wait(-1), by_wait(1),
      chain::memoryless(problem.capacity, [&times](State /*now*/, std::span<const State> pages) {
        return chain::evenly(all_rarest(times, pages));
      })};
}

const chain::ExactModelRegistration kModel({.policy = "frequency-count",
                                            .automata = automata,
                                            .parameter = "counts"});

constexpr mpager_param kParams[] = {
    {.name = "counts",
     .type = MPAGER_PARAM_CHOICE,
     .default_value = "seen",
     .help = "Count the requests seen, or use their limit, a given chain's stationary distribution",
     .choices = "seen|stationary"},
    {}};
constexpr mpager_policy kFrequencyCount = make_policy<FrequencyCount>(
    {.name = "frequency-count",
     .summary = "Evicts the page with the fewest requests so far, resident or not",
     .params = kParams});
MPAGER_POLICY(kFrequencyCount);

}  // namespace
}  // namespace mpager::plugin

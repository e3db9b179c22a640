#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "common/chain/hitting_times.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::plugin {

inline chain::Chain copy_of(const mpager_chain& given) {
  const double* cells = given.transitions;
  return {given.states, {cells, cells + size_t{given.states} * given.states}};
}

// A policy that needs the host's chain and remembers nothing. `Rule` is built from the host, and
// has
//   State victim(State now, std::span<const State> residents);
// where the residents are in rising order, and include `now` only if victims are wanted ahead.
template <typename Rule>
class GivenChainPolicy : public Policy<> {
 public:
  explicit GivenChainPolicy(mpager_host& host) : Policy(host), rule_(host) {}

  void admit(Page page) { residents_.insert(std::ranges::lower_bound(residents_, page), page); }
  void remove(Page page) { std::erase(residents_, page); }
  Page evict(const mpager_eviction& ask) {
    const Page now = ask.incoming != kNoPage ? ask.incoming : ask.last;
    const Page victim = now != kNoPage ? rule_.victim(now, residents_) : residents_.front();
    remove(victim);
    return victim;
  }

 private:
  Rule rule_;
  std::vector<chain::State> residents_;
};

}  // namespace mpager::plugin

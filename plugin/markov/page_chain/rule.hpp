#pragma once

#include <span>

#include "plugin/markov/page_chain/model.hpp"

namespace mpager::page_chain {

struct Choice {
  State now;
  std::span<const State> candidates;  // in rising order; not empty, and without `now`
  const Tables& tables;
  const Residents& residents;
};

// What tells one page-chain policy from another: which state gives up a page.
class Rule {
 public:
  virtual ~Rule() = default;

  // One of the candidates, or kNoState to evict the least recently used page.
  virtual State choose(const Choice& choice) = 0;

  virtual bool needs_medians() const { return false; }

  // For rules that keep a state of their own. About `capacity` states fit in memory.
  virtual void enter(State /*state*/, uint32_t /*capacity*/, const Tables& /*tables*/) {}
  virtual void forget_states() {}
};

}  // namespace mpager::page_chain

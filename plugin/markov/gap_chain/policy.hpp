#pragma once

#include <memory>

#include "plugin/markov/gap_chain/model.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::gap_chain {

// The base of a policy that runs on the gap chain alone: every hook but evict.
class GapPolicy : public plugin::Policy<GapRecord> {
 public:
  using Policy::Policy;

  void admit(const mpager_requests& misses) { model_.admit(misses); }
  void access(const mpager_requests& hits) { model_.access(hits); }
  void park(Page page) { model_.park(page); }
  void remove(Page page) { model_.remove(page); }
  void resize() { model_.resize(); }
  std::unique_ptr<GapSnapshot> snapshot() { return model_.snapshot(); }
  static std::unique_ptr<GapTable> refit(const GapSnapshot& snapshot) { return snapshot.fit(); }
  void adopt() { model_.adopt(*table<GapTable>()); }

 protected:
  Model& model() { return model_; }

 private:
  Model model_{host()};
};

}  // namespace mpager::gap_chain

#pragma once

#include <mpager/policy.h>

#include <memory>
#include <optional>

#include "common/chain/hitting_times.hpp"
#include "common/chain/median_times.hpp"
#include "common/chain/transition_counts.hpp"
#include "plugin/markov/page_chain/page_groups.hpp"
#include "plugin/markov/page_chain/residents.hpp"

namespace mpager::page_chain {

struct ModelOptions {
  uint32_t states;
  double smoothing;
  bool needs_medians = false;
};

struct Tables {
  uint32_t naming = 0;  // which naming of the states they describe
  chain::HittingTimes times;
  std::optional<chain::MedianTimes> medians;
};

struct Snapshot {
  uint32_t naming;
  chain::Chain estimate;
  ModelOptions options;

  std::unique_ptr<Tables> fit() const;
};

// The chain whose states are pages: the host's if it has one, or else learned from the requests.
class Model {
 public:
  // When groups of pages merge, the model renames the states in `residents` too.
  Model(mpager_host& host, const ModelOptions& options, Residents& residents);

  static uint32_t max_states(const mpager_host& host, const ModelOptions& options) {
    return host.chain != nullptr ? host.chain->states : options.states;
  }

  uint32_t states() const { return given_ ? given_->times.states() : groups_.states(); }
  uint64_t pages_per_state() const { return groups_.pages_per_group(); }
  // Changes whenever the states are renamed.
  uint32_t naming() const { return naming_; }
  // The state of the latest request, or kNoState.
  State now() const { return now_; }

  // Null until there are tables for the present naming. They may lack the newest states.
  const Tables* tables() const { return tables_; }
  void adopt(const Tables& tables) { tables_ = tables.naming == naming_ ? &tables : nullptr; }

  // May rename the states.
  State state_of(mpager_page page) {
    if (given_) {
      return page;
    }
    const uint64_t number = host_.page_number(&host_, page);
    const State state = groups_.state_of(number);
    return state != kNoState ? state : make_room_for(number);
  }

  void learn_request(State state);
  std::unique_ptr<Snapshot> snapshot() const;

 private:
  State make_room_for(uint64_t page_number);
  // True for the present state, and for a group until there has been time to touch all of another.
  bool is_in_use(State state) const {
    return state == now_ || requests_ - last_requested_[state] < pages_per_state();
  }
  bool may_have_missed_steps(State next);
  uint64_t least_refit_gap() const;

  mpager_host& host_;
  ModelOptions options_;
  Residents& residents_;
  std::unique_ptr<Tables> given_;
  const Tables* tables_ = nullptr;
  PageGroups groups_;
  chain::TransitionCounts counts_;
  std::vector<uint64_t> last_requested_;  // by state
  uint32_t naming_ = 0;
  State now_ = kNoState;
  State entered_ = kNoState;  // the latest state to come into use
  uint64_t requests_ = 0;
  uint64_t next_refit_;
};

}  // namespace mpager::page_chain

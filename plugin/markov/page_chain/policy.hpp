#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "plugin/markov/page_chain/model.hpp"
#include "plugin/markov/page_chain/rule.hpp"
#include "plugin/markov/page_chain/window_trials.hpp"
#include "plugin/support/policy.hpp"

namespace mpager::page_chain {

using plugin::Page;

// Every page-chain policy lists these first, in this order.
inline constexpr mpager_param kStatesParam{
    .name = "states",
    .type = MPAGER_PARAM_INTEGER,
    .default_value = "256",
    .help = "Most states of a learned page chain; beyond that, adjacent pages share one",
    .min = 4,
    .max = chain::kMaxStates};
inline constexpr mpager_param kWindowParam{
    .name = "window",
    .type = MPAGER_PARAM_REAL,
    .default_value = "0",
    .help =
        "Least recently used share of pages that may be evicted; 1 is the papers' rule, and 0 "
        "means 1 for a given chain, else as wide as the chain is seen to predict",
    .min = 0,
    .max = 1};
inline constexpr mpager_param kSmoothingParam{
    .name = "smoothing",
    .type = MPAGER_PARAM_REAL,
    .default_value = "0.001",
    .help = "Chance of a jump to any state, added to a learned or reducible page chain",
    .min = chain::kMinSmoothing,
    .max = 1};

// Offers a rule the states that have a page in the window, and evicts the least recently used page
// of the one it picks. Where the chain has nothing to say, this is LRU.
class PageChainPolicy : public plugin::Policy<PageRecord> {
 public:
  PageChainPolicy(mpager_host& host, Rule& rule);

  void admit(const mpager_requests& misses);
  void access(const mpager_requests& hits);
  uint32_t evict(const mpager_eviction& ask, std::span<Page> victims);
  void remove(Page page);
  void report();
  std::unique_ptr<Snapshot> snapshot() const { return model_.snapshot(); }
  static std::unique_ptr<Tables> refit(const Snapshot& snapshot) { return snapshot.fit(); }
  // The tables must live until the next are adopted.
  void adopt(const Tables& tables) { model_.adopt(tables); }

 private:
  // A state that was chosen, and gives up more pages before the rule is asked again.
  struct Run {
    State state = kNoState;
    uint32_t stamp_limit = 0;
    uint32_t pages_left = 0;
  };

  ModelOptions model_options() const;
  double window() const { return fixed_window_ > 0 ? fixed_window_ : trials_.best_width(); }
  State state_of(Page page);
  void note_request(Page page, State state, uint32_t flags);
  void tell_rule(State state);
  Page next_victim(State now);
  bool can_give_page(State state, State now, uint32_t stamp_limit) const;
  State choose(State now, uint32_t stamp_limit);
  void begin_trial(State now);

  Rule& rule_;
  double fixed_window_;
  Residents residents_;
  Model model_;
  WindowTrials trials_;
  uint32_t naming_ = 0;
  uint32_t known_pages_ = 0;
  Run run_;
  std::vector<Page> probes_;
  std::vector<State> candidates_;
};

}  // namespace mpager::page_chain

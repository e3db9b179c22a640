#include "plugin/markov/page_chain/policy.hpp"

#include <algorithm>

namespace mpager::page_chain {
namespace {

enum Param { kStates, kWindow, kSmoothing };

}  // namespace

PageChainPolicy::PageChainPolicy(mpager_host& host, Rule& rule)
    : Policy(host),
      rule_(rule),
      fixed_window_(param(kWindow).real == 0 && host.chain != nullptr ? 1 : param(kWindow).real),
      residents_(host, Model::max_states(host, model_options())),
      model_(host, model_options(), residents_) {}

void PageChainPolicy::admit(const mpager_requests& misses) {
  if ((misses.flags & MPAGER_REQUEST_REPLAYED) == 0) {
    trials_.count_misses(misses.count);
  }
  for (const Page page : std::span(misses.pages, misses.count)) {
    known_pages_ += record(page).stamp == 0 ? 1 : 0;
    note_request(page, state_of(page), misses.flags);
  }
}

void PageChainPolicy::access(const mpager_requests& hits) {
  for (const Page page : std::span(hits.pages, hits.count)) {
    residents_.remove(page);
    note_request(page, state_of(page), hits.flags);
  }
}

uint32_t PageChainPolicy::evict(const mpager_eviction& ask, std::span<Page> victims) {
  const State now = ask.incoming != plugin::kNoPage ? state_of(ask.incoming) : model_.now();
  if (now != model_.now()) {
    tell_rule(now);
  }
  for (Page& victim : victims.first(ask.wanted)) {
    victim = next_victim(now);
    residents_.remove(victim);
    std::erase(probes_, victim);
  }
  return ask.wanted;
}

void PageChainPolicy::remove(Page page) {
  if (is_resident(page)) {
    residents_.remove(page);
  }
  known_pages_ -= record(page).stamp != 0 ? 1 : 0;
  if (record(page).nominated) {
    // Its id is about to name another page.
    trials_.note_request(page);
    std::erase(probes_, page);
  }
}

void PageChainPolicy::report() {
  host().report_number(&host(), "states", model_.states());
  host().report_number(&host(), "pages_per_state", static_cast<double>(model_.pages_per_state()));
  host().report_number(&host(), "window", window());
}

ModelOptions PageChainPolicy::model_options() const {
  return {.states = static_cast<uint32_t>(param(kStates).integer),
          .smoothing = param(kSmoothing).real,
          .needs_medians = rule_.needs_medians()};
}

State PageChainPolicy::state_of(Page page) {
  const State state = model_.state_of(page);
  if (naming_ != model_.naming()) [[unlikely]] {
    naming_ = model_.naming();
    run_ = {};
    rule_.forget_states();
  }
  return state;
}

void PageChainPolicy::note_request(Page page, State state, uint32_t flags) {
  residents_.add_newest(page, state);
  if (record(page).nominated) [[unlikely]] {
    record(page).nominated = false;
    trials_.note_request(page);
    std::erase(probes_, page);
  }
  if (flags == 0) {
    if (state != model_.now()) {
      tell_rule(state);
    }
    model_.learn_request(state);
  }
}

void PageChainPolicy::tell_rule(State state) {
  const Tables* tables = model_.tables();
  if (tables == nullptr || state >= tables->times.states()) {
    return;
  }
  uint64_t capacity = host().capacity;
  if (model_.pages_per_state() > 1) {
    capacity = capacity * model_.states() / std::max(known_pages_, 1U);
  }
  rule_.enter(state, std::clamp<uint64_t>(capacity, 1, model_.states()), *tables);
}

Page PageChainPolicy::next_victim(State now) {
  if (fixed_window_ == 0 && trials_.is_due() && model_.tables() != nullptr) {
    begin_trial(now);
  }
  if (!probes_.empty()) {
    return probes_.back();
  }
  if (window() == 0) {
    return residents_.oldest(residents_.state_of_oldest());
  }
  if (run_.pages_left == 0 || !can_give_page(run_.state, now, run_.stamp_limit)) {
    const uint32_t stamp_limit = residents_.stamp_limit(window());
    run_ = {choose(now, stamp_limit), stamp_limit, std::max(1U, residents_.size() / 64)};
  }
  --run_.pages_left;
  return residents_.oldest(run_.state);
}

// The chain would put off the present state's next request by a whole round trip, but the program
// is still at work on its pages.
bool PageChainPolicy::can_give_page(State state, State now, uint32_t stamp_limit) const {
  return residents_.oldest_stamp(state) < stamp_limit && state != now &&
         !is_held(residents_.oldest(state));
}

State PageChainPolicy::choose(State now, uint32_t stamp_limit) {
  State chosen = kNoState;
  if (const Tables* tables = model_.tables(); tables != nullptr && now < tables->times.states()) {
    candidates_.clear();
    for (State state = 0; state < tables->times.states(); ++state) {
      if (can_give_page(state, now, stamp_limit)) {
        candidates_.push_back(state);
      }
    }
    if (!candidates_.empty()) {
      chosen = rule_.choose({now, candidates_, *tables, residents_});
    }
  }
  return chosen != kNoState ? chosen : residents_.state_of_oldest();
}

void PageChainPolicy::begin_trial(State now) {
  WindowTrials::Nominees nominees;
  for (size_t width = 0; width < nominees.size(); ++width) {
    const State state = choose(now, residents_.stamp_limit(WindowTrials::kWidths[width]));
    const Page page = residents_.oldest(state);
    nominees[width] = {state, page};
    record(page).nominated = true;
    // Only by evicting a mapped page can we see its next request.
    if (is_mapped(page)) {
      probes_.push_back(page);
    }
  }
  const bool trials_cost_misses = (host().flags & MPAGER_HOST_PARKING) != 0;
  trials_.begin(nominees, residents_.size(), trials_cost_misses ? 64 : 8);
}

}  // namespace mpager::page_chain

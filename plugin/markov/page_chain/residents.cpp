#include "plugin/markov/page_chain/residents.hpp"

#include <functional>
#include <queue>
#include <tuple>

namespace mpager::page_chain {

Residents::Residents(const mpager_host& host, uint32_t max_states, uint32_t last_stamp)
    : host_(host), last_stamp_(last_stamp), ends_(max_states), oldest_stamps_(max_states) {
  clear();
}

State Residents::state_of_oldest() const {
  return std::min_element(oldest_stamps_.begin(), oldest_stamps_.begin() + states_) -
         oldest_stamps_.begin();
}

void Residents::rename(std::span<const State> renamed) {
  using Head = std::tuple<uint32_t, mpager_page, State>;
  std::priority_queue<Head, std::vector<Head>, std::greater<>> heads;
  for (State state = 0; state < states_; ++state) {
    if (has_any(state)) {
      heads.emplace(oldest_stamp(state), oldest(state), renamed.empty() ? state : renamed[state]);
    }
  }
  clear();
  while (!heads.empty()) {
    const auto [stamp, page, state] = heads.top();
    heads.pop();
    if (const mpager_page next = record(page).newer; !is_end(next)) {
      heads.emplace(uint32_t{record(next).stamp}, next, state);
    }
    add_newest(page, state);
  }
}

void Residents::clear() {
  for (State state = 0; state < ends_.size(); ++state) {
    ends_[state] = {.older = kFirstEnd + state, .newer = kFirstEnd + state};
    oldest_stamps_[state] = kEmpty;
  }
  clock_ = 0;
  states_ = 0;
  ranks_ = {};
}

}  // namespace mpager::page_chain

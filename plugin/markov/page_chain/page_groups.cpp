#include "plugin/markov/page_chain/page_groups.hpp"

#include <algorithm>
#include <bit>

namespace mpager::page_chain {

using chain::kNoState;
using chain::State;

PageGroups::PageGroups(uint32_t max_states)
    : max_states_(max_states),
      slots_(std::bit_ceil(4 * max_states), kNoState),
      hash_shift_(64 - std::countr_zero(slots_.size())) {}

std::vector<State> PageGroups::make_room(const std::vector<bool>& keep) {
  std::vector<uint64_t> first_pages = groups_;
  for (uint64_t& first : first_pages) {
    first <<= shift_;
  }
  std::vector<State> renamed(states());
  for (;; ++shift_) {
    groups_.clear();
    std::ranges::fill(slots_, kNoState);
    for (State state = 0; state < renamed.size(); ++state) {
      renamed[state] = keep[state] ? state_of(first_pages[state]) : kNoState;
    }
    if (states() <= max_states_ * 7 / 8) {
      return renamed;
    }
  }
}

}  // namespace mpager::page_chain

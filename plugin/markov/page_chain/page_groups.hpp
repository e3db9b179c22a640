#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::page_chain {

// Gives each aligned group of adjacent pages a state of the chain. Groups start as single pages,
// and double whenever the states run out.
class PageGroups {
 public:
  explicit PageGroups(uint32_t max_states);

  uint32_t states() const { return groups_.size(); }
  uint64_t pages_per_group() const { return uint64_t{1} << shift_; }

  // Adds the group if it is new. Returns kNoState if there is no room for it.
  chain::State state_of(uint64_t page_number) {
    const uint64_t group = page_number >> shift_;
    size_t slot = (group * 0x9E3779B97F4A7C15) >> hash_shift_;
    while (slots_[slot] != chain::kNoState && groups_[slots_[slot]] != group) {
      slot = (slot + 1) & (slots_.size() - 1);
    }
    if (slots_[slot] == chain::kNoState && states() < max_states_) {
      slots_[slot] = states();
      groups_.push_back(group);
    }
    return slots_[slot];
  }

  // Frees at least an eighth of the states: those not to `keep`, then by doubling the groups.
  // Returns the new name of each old state, or kNoState for one that was dropped.
  std::vector<chain::State> make_room(const std::vector<bool>& keep);

 private:
  uint32_t max_states_;
  unsigned shift_ = 0;
  std::vector<uint64_t> groups_;     // by state
  std::vector<chain::State> slots_;  // a hash table of states, at most a quarter full
  unsigned hash_shift_;
};

}  // namespace mpager::page_chain

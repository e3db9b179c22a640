#include "sim/chain/fit.hpp"

#include <algorithm>

namespace mpager::sim {

void ChainFitter::add(std::span<const uint32_t> pages) {
  for (const uint32_t page : pages) {
    counts_.resize(std::max<size_t>(counts_.size(), page + 1));
    if (last_ != chain::kNoState) {
      std::vector<uint64_t>& row = counts_[last_];
      row.resize(std::max<size_t>(row.size(), page + 1));
      ++row[page];
    }
    last_ = page;
  }
}

chain::Chain ChainFitter::fit(std::span<const uint32_t> order, double prior) const {
  chain::Chain weights{.states = static_cast<uint32_t>(order.size())};
  for (const uint32_t from : order) {
    for (const uint32_t to : order) {
      const bool is_seen = from < counts_.size() && to < counts_[from].size();
      weights.transitions.push_back(prior + (is_seen ? static_cast<double>(counts_[from][to]) : 0));
    }
  }
  return normalised(std::move(weights));
}

}  // namespace mpager::sim

#include "sim/chain/fit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "common/base/error.hpp"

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

FittedChain fit_chain(trace::TraceReader& reader, double prior) {
  ChainFitter fitter;
  std::vector<uint64_t> ids;
  for (trace::Batch batch; reader.read(batch);) {
    ids.insert(ids.end(), batch.new_page_numbers.begin(), batch.new_page_numbers.end());
    if (ids.size() > chain::kMaxStates) {
      throw InputError(fmt::format(
          "'{}' has {} distinct pages in its first {} requests, but a chain has at most {} states; "
          "see --limit and --page-size",
          reader.path(), ids.size(), reader.requests(), chain::kMaxStates));
    }
    fitter.add(batch.requests);
  }
  std::vector<uint32_t> order(ids.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](uint32_t page) { return ids[page]; });
  std::ranges::sort(ids);
  return {fitter.fit(order, prior), reader.has_string_ids() ? std::vector<uint64_t>() : ids};
}

}  // namespace mpager::sim

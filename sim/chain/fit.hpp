#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "common/chain/chain.hpp"
#include "common/trace/trace_reader.hpp"

namespace mpager::sim {

// Counts the steps of a trace, given in any number of parts.
class ChainFitter {
 public:
  // Pages are numbered densely, and must be below chain::kMaxStates.
  void add(std::span<const uint32_t> pages);

  // `order` lists the pages, and becomes the numbering of the states. `prior` is added to every
  // count. A page that was never left goes anywhere.
  chain::Chain fit(std::span<const uint32_t> order, double prior) const;

 private:
  std::vector<std::vector<uint64_t>> counts_;  // rows grow on demand
  chain::State last_ = chain::kNoState;
};

struct FittedChain {
  chain::Chain chain;
  std::vector<uint64_t> ids;  // of each state, rising; none if they are strings
};

// Throws InputError if the trace has more pages than a chain has states.
FittedChain fit_chain(trace::TraceReader& reader, double prior);

}  // namespace mpager::sim

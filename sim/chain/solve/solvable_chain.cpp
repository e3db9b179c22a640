#include "sim/chain/solve/solvable_chain.hpp"

#include <fmt/format.h>

namespace mpager::sim {
namespace {

// An inverse loses about as many digits as this has.
constexpr double kLongestWait = 1e11;

bool is_accurate(const chain::HittingTimes& times) {
  for (chain::State from = 0; from < times.states(); ++from) {
    for (chain::State to = 0; to < times.states(); ++to) {
      const double wait = times.wait(from, to);
      if (const bool is_plausible = wait > 0.99 && wait < kLongestWait; !is_plausible) {
        return false;
      }
    }
  }
  return true;
}

}  // namespace

SolvableChain make_solvable(const chain::Chain& given, double smoothing) {
  std::string note;
  if (smoothing == 0) {
    const bool irreducible = is_irreducible(given);
    if (irreducible) {
      if (chain::HittingTimes times(given); is_accurate(times)) {
        return {given, std::move(times)};
      }
    }
    smoothing = chain::kDefaultSmoothing;
    note = fmt::format(
        "{}, so the results are for this chain with a chance of {} of jumping to any state; see "
        "--smoothing",
        irreducible ? fmt::format("some state takes over {:g} steps to reach", kLongestWait)
                    : "the chain is reducible",
        smoothing);
  }
  const chain::Chain chain = smoothed(given, smoothing);
  return {chain, chain::HittingTimes(chain), smoothing, note};
}

}  // namespace mpager::sim

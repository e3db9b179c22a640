#include "userspace/cli/chain/chain.hpp"

#include <fmt/format.h>

#include <cmath>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "sim/chain/solve/evaluation.hpp"

namespace mpager::cli {
namespace {

// Far beyond any machine's memory, and far below where the numbering of caches would overflow.
constexpr uint64_t kLargestMaxStates = 1'000'000'000'000;

const Registration kChain({.name = "chain",
                           .summary = "Make, fit, walk and solve Markov chains, and score policies",
                           .example = "mpager chain gen lollipop --clique 6 --path 6 > chain.json\n"
                                      "  mpager chain eval chain.json --capacity 6 --policy "
                                      "lru,dominating"});

}  // namespace

double parse_real(const std::string& option, const std::string& text) {
  const std::optional<double> number = parse_number<double>(text);
  if (!number || !std::isfinite(*number)) {
    throw InputError(fmt::format("{}: '{}' is not a number", option, excerpt(text)));
  }
  return *number;
}

void ProblemArguments::declare(Arguments& arguments, Arguments::Need capacity_need) {
  arguments.text({"chain", "FILE", "JSON with the matrix under \"P\", or CSV; - is standard input",
                  Arguments::kRequired},
                 path);
  arguments.text({"--capacity", "K", "Pages that fit", capacity_need}, capacity_text);
  arguments.text({"--smoothing", "P",
                  "Add this chance of a jump to any state (default: 0.001 if the chain needs it)"},
                 smoothing_text);
  arguments.number({"--max-states", "N",
                    fmt::format("Limit on the optimal policy's states (default {})", max_states)},
                   max_states);
  arguments.flag("--json", json, "Print JSON");
}

uint64_t ProblemArguments::capacity() const {
  const uint64_t pages = parse_number<uint64_t>(capacity_text).value_or(0);
  if (pages == 0 && !capacity_text.empty()) {
    throw InputError(fmt::format("the capacity must be a number of pages, at least 1, not '{}'",
                                 excerpt(capacity_text)));
  }
  return pages;
}

sim::SolvableChain ProblemArguments::make_solvable(const chain::Chain& chain) const {
  const double share = smoothing_text.empty() ? 0 : parse_real("--smoothing", smoothing_text);
  if (share != 0 && (share < chain::kMinSmoothing || share > 1)) {
    throw InputError(fmt::format("--smoothing must be from {} to 1, since less loses all accuracy",
                                 chain::kMinSmoothing));
  }
  sim::SolvableChain solvable = sim::make_solvable(chain, share);
  if (!solvable.note.empty()) {
    warn(solvable.note);
  }
  return solvable;
}

std::string ProblemArguments::why_too_large(uint32_t states) const {
  const std::string why =
      chain::why_too_large(states, capacity(), std::min(max_states, kLargestMaxStates));
  return why.empty() ? why : why + " (see --max-states)";
}

chain::Certificate solve_for_optimum(const sim::SolvableChain& solvable, uint64_t capacity) {
  const chain::Certificate optimum = [&] {
    const ProgressLine line([] { return "solving for the optimal online policy"; });
    return sim::find_optimum(solvable, capacity);
  }();
  if (optimum.gap() > 1e-7 * optimum.upper) {
    warn(
        fmt::format("the chain mixes so slowly that the optimal rate is only known to lie between "
                    "{:.9g} and {:.9g}",
                    optimum.lower, optimum.upper));
  }
  return optimum;
}

}  // namespace mpager::cli

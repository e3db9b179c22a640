// What the commands of the group "chain" share.
#pragma once

#include <string>

#include "common/chain/exact/optimal_policy.hpp"
#include "sim/chain/solve/solvable_chain.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/messages.hpp"

namespace mpager::cli {

// Throws InputError, naming the option.
double parse_real(const std::string& option, const std::string& text);

// The arguments of solve and eval.
struct ProblemArguments {
  std::string path;
  std::string capacity_text;
  std::string smoothing_text;
  uint64_t max_states = chain::kDefaultMaxSituations;
  bool json = false;

  void declare(Arguments& arguments, Arguments::Need capacity_need);
  // 0 if it was not given. Throws InputError.
  uint64_t capacity() const;
  // Warns if it smooths the chain unasked. Throws InputError.
  sim::SolvableChain make_solvable(const chain::Chain& chain) const;
  // Nothing if the optimal policy is within the limit.
  std::string why_too_large(uint32_t states) const;
};

// Warns unless the certificate is tight.
chain::Certificate solve_for_optimum(const sim::SolvableChain& solvable, uint64_t capacity);

}  // namespace mpager::cli

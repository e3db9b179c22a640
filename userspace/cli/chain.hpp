// What the commands of the group "chain" share.
#pragma once

#include <string>

#include "common/chain/optimal_policy.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/warn.hpp"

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
  // Each is 0 if it was not given. They throw InputError.
  uint64_t capacity() const;
  double smoothing() const;
  // Nothing if the optimal policy is within the limit.
  std::string why_too_large(uint32_t states) const;
};

void warn_unless_tight(const chain::Certificate& optimum);

}  // namespace mpager::cli

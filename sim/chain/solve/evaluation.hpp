#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/chain/exact/optimal_policy.hpp"
#include "sim/chain/solve/solvable_chain.hpp"
#include "sim/chain/solve/walk_replay.hpp"
#include "sim/replay/policy_failure.hpp"

namespace mpager::sim {

// The optimal online rate. The problem must not be too large.
chain::Certificate find_optimum(const SolvableChain& solvable, uint64_t capacity);

// True for the policy whose rate is the optimum.
bool is_optimal(const PolicySpec& policy);

struct EvaluationOptions {
  uint64_t capacity = 0;
  std::optional<chain::Certificate> optimum;
  bool always_simulate = false;
  WalkOptions walk;
};

// Exact where the policy has an exact model with few enough states, and otherwise simulated.
// Throws as simulate_on_chain does.
Rates evaluate(const SolvableChain& solvable, const PolicySpec& policy,
               const EvaluationOptions& options);

struct Evaluation {
  std::string policy;
  Rates rates;
};

struct Evaluations {
  std::optional<double> ratio_to_optimum(const Rate& rate) const;

  std::optional<chain::Certificate> optimum;
  std::vector<Evaluation> results;
  std::vector<PolicyFailure> failures;
};

// In parallel. A policy that fails does not keep the others from their results.
Evaluations evaluate_all(const SolvableChain& solvable, std::span<const PolicySpec> policies,
                         const EvaluationOptions& options);

}  // namespace mpager::sim

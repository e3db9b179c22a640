#pragma once

#include <span>

#include "common/policy/policy_spec.hpp"

namespace mpager::sim {

// One part of the plugin ABI, exercised on a seeded workload.
struct Drill {
  const char* name;
  const char* rule;  // what a policy that fails it has most likely overlooked
  bool needs_live_policy;
  // Throws Error at a violation.
  void (*perform)(const PolicySpec&);
};

std::span<const Drill> drills();

}  // namespace mpager::sim

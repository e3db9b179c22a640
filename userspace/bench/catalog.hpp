#pragma once

#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

// The group of the headline figures, and the one that needs much RAM and time.
inline constexpr const char* kMainGroup = "faults";
inline constexpr const char* kLargeGroup = "footprint";

// Those of one group are together.
const std::vector<Scenario>& all_scenarios();

// Reads a comma-separated list of scenarios, groups, "default" and "all". Throws InputError.
std::vector<const Scenario*> choose_scenarios(const std::string& list);

}  // namespace mpager::bench

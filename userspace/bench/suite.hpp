#pragma once

#include <string>
#include <vector>

#include "userspace/bench/scenario.hpp"

namespace mpager::bench {

// Rates are medians over the rounds; percentiles are over the touches of all rounds.
struct Result {
  std::string scenario;
  double touches_per_s = 0;
  double faults_per_s = 0;
  Histogram touch_ns;
};

struct Report {
  std::vector<Result> results;
  // A scenario went wrong, as opposed to being unavailable.
  bool failed = false;
};

// Such as "kernel-minor, kernel-file".
std::string scenario_names();

// Reads a comma-separated list; an empty one means all. Throws InputError.
std::vector<const Scenario*> choose_scenarios(const std::string& list);

// Runs each scenario once a round, so that a drift in the machine's speed falls on all alike. One
// that cannot run or goes wrong is explained on standard error and left out.
Report run_suite(const std::vector<const Scenario*>& scenarios, const Settings& settings);

}  // namespace mpager::bench

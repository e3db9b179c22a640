#pragma once

#include <functional>

#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

// The table that shows a group.
enum class View { kSpeed, kRemote, kCluster, kCpu, kPolicy, kIdle, kUntouched, kDisturbance };
// What is divided by the baseline's.
enum class Metric { kTouches, kFaults, kCpu };

// Scenarios that are compared with each other.
struct Group {
  const char* name;
  const char* caption;
  View view = View::kSpeed;
  Metric metric = Metric::kTouches;
  unsigned rounds = 2;
  std::chrono::milliseconds duration{500};
};

struct Scenario {
  std::string name;
  const Group* group;
  std::function<Measurement(const Settings&)> measure;  // called in a process of its own
  std::string baseline;
  // If there are any, that process runs under `mpager run` with these options.
  std::vector<std::string> run_options;
  bool is_default = true;
  // Started anew for each measurement, outside that process. `run` gets them as its store.
  unsigned servers = 0;
};

// The group of the headline figures, and the one that needs much RAM and time.
inline constexpr const char* kMainGroup = "faults";
inline constexpr const char* kLargeGroup = "footprint";

// Those of one group are together.
const std::vector<Scenario>& all_scenarios();

// Reads a comma-separated list of scenarios, groups, "default" and "all". Throws InputError.
std::vector<const Scenario*> choose_scenarios(const std::string& list);

}  // namespace mpager::bench

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

// Each measurement is made by `mpager bench --as-reader MILLISECONDS --only NAME`.
inline constexpr const char* kReaderOption = "--as-reader";

// What is not given here is each group's own.
struct Plan {
  std::optional<unsigned> rounds;
  std::optional<std::chrono::milliseconds> duration;
  std::string policy;  // empty for the pager's default
};

// Rates are medians over the rounds; percentiles are over the touches of all rounds.
struct Result {
  std::string scenario;
  double touches_per_s = 0;
  double faults_per_s = 0;
  Histogram touch_ns;
  const Scenario* source = nullptr;  // none for a disturbance, which has nothing below either
  std::vector<Measurement> rounds;
  std::optional<double> ratio;  // to the source's baseline, if that was measured too

  // Of all rounds together.
  Usage usage() const;
  // Nothing if there was no fault.
  std::optional<double> per_fault(double total) const;
};

struct Report {
  std::vector<Result> results;
  // A scenario went wrong, as opposed to being unavailable.
  bool failed = false;
};

double per_second(uint64_t count, const Measurement& measurement);

// Runs each scenario once a round, so that a drift in the machine's speed falls on all alike. One
// that cannot run or goes wrong is explained on standard error and left out.
Report run_suite(const std::vector<const Scenario*>& scenarios, const Plan& plan);

// Measures in this process, writes the raw Measurement to standard output, and gives the status.
int act_as_reader(const Scenario& scenario, const Settings& settings);

}  // namespace mpager::bench

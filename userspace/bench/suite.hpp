#pragma once

#include <optional>
#include <string>
#include <vector>

#include "userspace/bench/catalog.hpp"

namespace mpager::bench {

// The options of `mpager bench`. What is not given is each group's own.
struct Plan {
  std::string only;
  bool is_quick = false;
  bool adds_large = false;
  bool is_disturbance = false;
  std::optional<unsigned> rounds;
  std::optional<double> seconds;
  std::string policy;      // empty for the pager's default
  std::string server_url;  // for a child, from its parent
};

// Rates are medians over the rounds, and the total is of them all.
struct Result {
  std::string scenario;
  double touches_per_s = 0;
  double faults_per_s = 0;
  Measurement total;
  const Scenario* source = nullptr;
  std::vector<Measurement> rounds;  // none for a disturbance
  std::optional<double> ratio;      // to the source's baseline, if that was measured too
};

using Rows = std::vector<const Result*>;

struct Report {
  // In order of first appearance.
  std::vector<Rows> by_group() const;

  std::vector<Result> results;
  // A scenario went wrong, as opposed to being unavailable.
  bool failed = false;
};

// Runs each scenario once a round, so that a drift in the machine's speed falls on all alike. One
// that cannot run or goes wrong is explained on standard error and left out.
Report measure(const Plan& plan);

// The child's side: it writes one raw measurement to standard output, and gives the exit status.
int measure_as_child(const Plan& plan, std::chrono::milliseconds duration);

}  // namespace mpager::bench

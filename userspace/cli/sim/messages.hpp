// What the simulator's commands say on standard error.
#pragma once

#include <functional>
#include <span>
#include <string>
#include <thread>

#include "sim/replay/policy_failure.hpp"

namespace mpager::cli {

void warn(const std::string& message);

// Returns the exit status that they call for.
int report_failures(std::span<const sim::PolicyFailure> failures);

// While it lives, a terminal shows how far slow work has come. Nothing else may print meanwhile.
class ProgressLine {
 public:
  // Another thread calls `describe`. While that returns nothing, nothing shows.
  explicit ProgressLine(std::function<std::string()> describe);

 private:
  std::jthread thread_;
};

}  // namespace mpager::cli

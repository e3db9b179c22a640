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

// Until the thread is destroyed, a terminal shows what `describe` says, if anything. Only `warn`
// may print meanwhile.
std::jthread show_progress(std::function<std::string()> describe);

auto with_progress(std::function<std::string()> describe, const auto& work) {
  const std::jthread line = show_progress(std::move(describe));
  return work();
}

}  // namespace mpager::cli

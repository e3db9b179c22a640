#pragma once

#include <chrono>
#include <memory>

#include "common/engine/engine_channels.hpp"
#include "common/policy/live_policy.hpp"

namespace mpager {

inline constexpr const char* kRefitThreadName = "mpager-refit";

// Starts a policy's refits, within their share of CPU. Each gets a thread, so that a new policy
// never waits behind a refit of the old one. It is the engine thread's, and runs no timer, so
// refits stop when nothing faults.
class RefitScheduler {
 public:
  RefitScheduler(const EngineOptions& options, std::shared_ptr<EngineChannels> channels);

  void start_if_due(LivePolicy& policy);

 private:
  using Clock = std::chrono::steady_clock;

  const std::chrono::nanoseconds allowance_;
  const std::shared_ptr<EngineChannels> channels_;
  Clock::time_point last_start_;
  Clock::time_point paid_at_;  // when the CPU time of past refits will have been earned back
  uint64_t charged_ns_ = 0;
};

}  // namespace mpager

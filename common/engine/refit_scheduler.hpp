#pragma once

#include <chrono>
#include <memory>

#include "common/engine/engine_channels.hpp"
#include "common/policy/live_policy.hpp"

namespace mpager {

// A RefitExecutor that leaves oneTBB alone.
void refit_on_new_thread(std::function<void()> refit);

inline constexpr const char* kRefitThreadName = "mpager-refit";

// Starts a policy's refits on a worker, within their share of CPU. It is the engine thread's, and
// runs no timer, so refits stop when nothing faults. No worker starts before the first refit.
class RefitScheduler {
 public:
  RefitScheduler(const EngineOptions& options, std::shared_ptr<EngineChannels> channels);

  // For a new policy, which must not wait behind a refit of the old one that never ends.
  void change_worker();
  void start_if_due(LivePolicy& policy);

 private:
  using Clock = std::chrono::steady_clock;

  const RefitExecutor given_executor_;
  const std::chrono::nanoseconds allowance_;
  const std::shared_ptr<EngineChannels> channels_;
  RefitExecutor executor_;
  Clock::time_point last_start_;
  Clock::time_point paid_at_;  // when the CPU time of past refits will have been earned back
  uint64_t charged_ns_ = 0;
};

}  // namespace mpager

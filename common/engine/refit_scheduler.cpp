#include "common/engine/refit_scheduler.hpp"

#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <system_error>
#include <thread>

#include "common/base/clock.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

constexpr int kRealTimePerRefitTime = 20;
constexpr int kNiceness = 10;

void yield_to_the_program() {
  const int own = ::getpriority(PRIO_PROCESS, ::getpid());
  ::setpriority(PRIO_PROCESS, ::gettid(), own + kNiceness);
}

void refit_on_new_thread(std::function<void()> refit) {
  const auto shared = std::make_shared<std::function<void()>>(std::move(refit));
  try {
    std::thread([shared] {
      const OwnThread self(kRefitThreadName);
      yield_to_the_program();
      (*shared)();
    }).detach();
  } catch (const std::system_error&) {
    (*shared)();  // no thread is to be had, and the policy is waiting for its table
  }
}

}  // namespace

RefitScheduler::RefitScheduler(const EngineOptions& options,
                               std::shared_ptr<EngineChannels> channels)
    : allowance_(options.refit_allowance), channels_(std::move(channels)) {}

void RefitScheduler::start_if_due(LivePolicy& policy) {
  if (!policy.host().wants_refit()) {
    return;
  }
  const Clock::time_point now = Clock::now();
  const uint64_t used = channels_->refit_cpu_ns;
  const std::chrono::nanoseconds unpaid(used - std::exchange(charged_ns_, used));
  paid_at_ = std::max(paid_at_, last_start_) + unpaid * kRealTimePerRefitTime;
  if (paid_at_ > now + allowance_ * kRealTimePerRefitTime) {
    return;
  }
  const uint64_t before_snapshot = thread_cpu_ns();
  if (std::shared_ptr<RefitJob> job = policy.start_refit()) {
    last_start_ = now;
    channels_->refit_cpu_ns += thread_cpu_ns() - before_snapshot;
    refit_on_new_thread([job = std::move(job), channels = channels_] {
      const uint64_t before = thread_cpu_ns();
      job->run([&] { channels->refit_cpu_ns += thread_cpu_ns() - before; });
      channels->work_bell.ring();
    });
  }
}

}  // namespace mpager

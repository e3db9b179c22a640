#include "userspace/pager/fault/unseen_time.hpp"

#include <algorithm>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

// A sample takes two looks at /proc, and they must cost little beside the faults in between.
constexpr int32_t kLeastPeriod = 8;
constexpr int32_t kLongestPeriod = 1024;
constexpr uint64_t kSampleIntervalNs = 2 * kMillisecondNs;
constexpr double kSamplesAveraged = 128;
// After a longer wait, the machine or the pager has been frozen.
constexpr uint64_t kLongestSampleNs = 20 * kMillisecondNs;
// The estimate of a look settles where a third of them are quicker, whatever the slowest take.
constexpr double kLookStep = 0.02;

}  // namespace

void UnseenTime::note_fault(const AddressSpace& space, pid_t thread, PageKey key, uint64_t now_ns) {
  const bool is_followed = thread == thread_.load(std::memory_order_relaxed);
  if (!is_followed && faults_to_skip_.fetch_sub(1, std::memory_order_relaxed) > 0) [[likely]] {
    return;
  }
  if (const std::unique_lock lock(mutex_, std::try_to_lock); lock) {
    thread == thread_ ? finish(space, now_ns) : start(space, thread, key, now_ns);
  }
}

void UnseenTime::start(const AddressSpace& space, pid_t thread, PageKey key, uint64_t now_ns) {
  const bool is_early = now_ns < std::exchange(started_ns_, now_ns) + kSampleIntervalNs;
  period_ = std::clamp(period_ + (is_early ? 1 : -1) * (period_ / 8), kLeastPeriod, kLongestPeriod);
  faults_to_skip_ = std::uniform_int_distribution(period_ / 2, period_ * 3 / 2)(random_);
  const uint64_t look_start_ns = monotonic_ns();
  before_ = space.runs_of(thread);
  if (before_.count == 0) {
    return;
  }
  const auto look_ns = static_cast<double>(monotonic_ns() - look_start_ns);
  look_ns_ *= look_ns > look_ns_ ? 1 + kLookStep : 1 - 2 * kLookStep;
  woken_ns_ = 0;
  awaited_ = key;
  thread_ = thread;
}

void UnseenTime::finish(const AddressSpace& space, uint64_t now_ns) {
  awaited_ = kNoKey;
  const ThreadRuns after = space.runs_of(thread_.exchange(0));
  const uint64_t lost_ns = now_ns - woken_ns_ - (after.cpu_ns - before_.cpu_ns);
  if (after.count != before_.count + 1 || woken_ns_ == 0 || lost_ns > kLongestSampleNs) {
    return;
  }
  samples_ = std::min(samples_ + 1, kSamplesAveraged);
  mean_ns_ += (static_cast<double>(lost_ns) - mean_ns_) / samples_;
  // The thread also runs the kernel's fault code, which takes a little longer than a look.
  ns_a_fault_ = static_cast<uint64_t>(mean_ns_ + 1.4 * look_ns_);
}

}  // namespace mpager

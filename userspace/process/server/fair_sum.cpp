#include "userspace/process/server/fair_sum.hpp"

#include <algorithm>
#include <utility>

#include "common/base/clock.hpp"
#include "common/base/size.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

// As multiples of the walk's CPU time. Its real time grows with the machine's load.
constexpr uint64_t kUsualPause = 200;
constexpr uint64_t kPauseAfterChange = 40;
// Children copy what they share for some time after a fork, and a stale discount hides the copies.
constexpr uint64_t kLeastChangeOfNote = 128 * kKiB;

}  // namespace

uint64_t FairSum::of(std::span<const Part> parts, uint64_t left_out_bytes) {
  // Whoever has gone may have been the one to share.
  if (parts.size() < parts_) {
    discount_ = parts.size() < 2 ? 0 : discount_ * (parts.size() - 1) / (parts_ - 1);
  }
  has_changed_ = std::exchange(parts_, parts.size()) != parts.size() || has_changed_;
  const uint64_t pause = has_changed_ ? kPauseAfterChange : kUsualPause;
  if (parts.size() > 1 && monotonic_ns() > taken_at_ns_ + pause * took_ns_) {
    const uint64_t cpu_before_ns = thread_cpu_ns();
    const uint64_t earlier = std::exchange(discount_, 0);
    for (const Part& part : parts) {
      discount_ += bytes_counted_twice(part.pid);
    }
    unshared_bytes_ = left_out_bytes - std::min(discount_, left_out_bytes);
    discount_ -= std::min(discount_, left_out_bytes);
    taken_at_ns_ = monotonic_ns();
    took_ns_ = thread_cpu_ns() - cpu_before_ns;
    has_changed_ = std::max(earlier, discount_) - std::min(earlier, discount_) > kLeastChangeOfNote;
  }
  uint64_t sum = 0;
  uint64_t largest = 0;
  for (const Part& part : parts) {
    sum += part.bytes;
    largest = std::max(largest, part.bytes);
  }
  return sum - std::min(discount_, sum - largest);
}

}  // namespace mpager

#include "userspace/process/server/fair_sum.hpp"

#include <algorithm>
#include <utility>

#include "common/base/clock.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

// As multiples of the time that the walk takes.
constexpr uint64_t kUsualPause = 200;
constexpr uint64_t kPauseAfterChange = 40;

}  // namespace

uint64_t FairSum::of(std::span<const Part> parts, uint64_t left_out_bytes) {
  // Whoever has gone may have been the one to share.
  if (parts.size() < parts_) {
    discount_ = parts.size() < 2 ? 0 : discount_ * (parts.size() - 1) / (parts_ - 1);
  }
  const uint64_t pause =
      std::exchange(parts_, parts.size()) == parts.size() ? kUsualPause : kPauseAfterChange;
  if (const uint64_t start = monotonic_ns();
      parts.size() > 1 && start > taken_at_ns_ + pause * took_ns_) {
    discount_ = 0;
    for (const Part& part : parts) {
      discount_ += bytes_counted_twice(part.pid);
    }
    discount_ -= std::min(discount_, left_out_bytes);
    taken_at_ns_ = monotonic_ns();
    took_ns_ = taken_at_ns_ - start;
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

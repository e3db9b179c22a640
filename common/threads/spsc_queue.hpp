#pragma once

#include <atomic>
#include <bit>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

namespace mpager {

// A bounded wait-free queue from one producer to one consumer. Threads may take turns at either
// role, if something else orders them.
template <typename T>
class SpscQueue {
 public:
  explicit SpscQueue(size_t at_least)
      : slots_(std::make_unique_for_overwrite<T[]>(std::bit_ceil(at_least))),
        mask_(std::bit_ceil(at_least) - 1) {}

  size_t capacity() const { return mask_ + 1; }

  // From any thread, and so only an estimate. Reading `popped_` first keeps it from going negative.
  size_t size() const {
    const uint64_t popped = popped_.load(std::memory_order_acquire);
    return pushed_.load(std::memory_order_acquire) - popped;
  }

  uint64_t ever_pushed() const { return pushed_.load(std::memory_order_acquire); }

  // Fails if fewer than `spare` slots would stay free.
  bool push(const T& item, size_t spare = 0) {
    const uint64_t pushed = pushed_.load(std::memory_order_relaxed);
    if (pushed - popped_seen_ + spare > mask_) [[unlikely]] {
      // The consumer's read of a slot must come before it is overwritten.
      popped_seen_ = popped_.load(std::memory_order_acquire);
      if (pushed - popped_seen_ + spare > mask_) {
        return false;
      }
    }
    slots_[pushed & mask_] = item;
    // The slot must be visible before the count that covers it.
    pushed_.store(pushed + 1, std::memory_order_release);
    return true;
  }

  std::optional<T> pop() {
    const uint64_t popped = popped_.load(std::memory_order_relaxed);
    if (popped == pushed_seen_) {
      pushed_seen_ = pushed_.load(std::memory_order_acquire);
      if (popped == pushed_seen_) {
        return std::nullopt;
      }
    }
    const T item = slots_[popped & mask_];
    popped_.store(popped + 1, std::memory_order_release);
    return item;
  }

  // For the producer: what had not been popped a moment ago.
  std::vector<T> unread() const {
    std::vector<T> items;
    const uint64_t pushed = pushed_.load(std::memory_order_relaxed);
    for (uint64_t at = popped_.load(std::memory_order_acquire); at != pushed; ++at) {
      items.push_back(slots_[at & mask_]);
    }
    return items;
  }

 private:
  static constexpr size_t kCacheLine = 64;

  std::unique_ptr<T[]> slots_;  // left untouched, so that they take RAM only once used
  const size_t mask_;
  alignas(kCacheLine) std::atomic<uint64_t> pushed_ = 0;
  uint64_t popped_seen_ = 0;  // the producer's
  alignas(kCacheLine) std::atomic<uint64_t> popped_ = 0;
  uint64_t pushed_seen_ = 0;  // the consumer's
};

}  // namespace mpager

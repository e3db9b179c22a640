#pragma once

#include <array>
#include <span>
#include <utility>

#include "common/base/size.hpp"
#include "common/system/stable_array.hpp"

namespace mpager {

// Pages of the pager's own RAM, by number. Free ones keep their RAM, for speed, until `trim`
// returns it. Its owner's lock guards all but `data`.
class PagePool {
 public:
  static constexpr uint32_t kTrimmedAtOnce = 32;

  std::byte* data(uint32_t number) const { return contents_[number].data(); }
  // Every number that was ever taken is below this.
  uint32_t limit() const { return limit_; }
  uint32_t spares() const { return spares_; }

  uint32_t take();
  void give_back(uint32_t number) {
    next_[number] = std::exchange(warm_, number);
    ++spares_;
  }

  bool needs_trim(uint32_t kept) const { return spares_ > kept + kTrimmedAtOnce; }
  // Releases the lock for its system calls.
  template <typename Lock>
  void trim(uint32_t kept, Lock& lock) {
    while (needs_trim(kept)) {
      std::array<uint32_t, kTrimmedAtOnce> numbers;
      for (uint32_t& number : numbers) {
        number = take();
      }
      lock.unlock();
      return_to_kernel(numbers);
      lock.lock();
      for (const uint32_t number : numbers) {
        next_[number] = std::exchange(cold_, number);
      }
    }
  }

 private:
  static constexpr uint32_t kNone = UINT32_MAX;

  void return_to_kernel(std::span<uint32_t> numbers) const;

  StableArray<std::array<std::byte, kPageBytes>, 12> contents_;
  StableArray<uint32_t> next_;  // in one of the two free lists
  uint32_t warm_ = kNone;
  uint32_t cold_ = kNone;
  uint32_t spares_ = 0;
  uint32_t limit_ = 0;
};

}  // namespace mpager

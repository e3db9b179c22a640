#pragma once

#include <chrono>
#include <cstdint>
#include <ctime>

namespace mpager {

inline constexpr uint64_t kMillisecondNs = 1'000'000;

inline uint64_t monotonic_ns() {
  return static_cast<uint64_t>(
      std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count());
}

inline uint64_t thread_cpu_ns() {
  timespec used{};
  ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
  return used.tv_sec * 1'000'000'000 + used.tv_nsec;
}

}  // namespace mpager

#pragma once

#include <chrono>
#include <cstdint>

namespace mpager {

inline constexpr uint64_t kMillisecondNs = 1'000'000;

inline uint64_t monotonic_ns() {
  return static_cast<uint64_t>(
      std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count());
}

}  // namespace mpager

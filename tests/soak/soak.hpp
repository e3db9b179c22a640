// The long tests. They are left out unless `make soak` asks for them.
#pragma once

#include <fmt/format.h>

#include <cstdlib>

#include "tests/userspace/run/checks.hpp"

// The time limit is a last resort; each part has tighter ones of its own.
#define SOAK_TEST(name) TEST_CASE("soak " name* doctest::skip() * doctest::timeout(7 * 86'400))

namespace mpager::testing {

inline uint64_t soak_setting(const char* variable, uint64_t otherwise) {
  const char* text = std::getenv(variable);
  return text != nullptr && *text != '\0' ? std::stoull(text) : otherwise;
}

inline uint64_t faults_in(const Stats& stats) {
  return stats["first_touch_faults"] + stats["soft_faults"] + stats["hard_faults"];
}

inline void report_progress(const std::string& line) {
  fmt::print("{}\n", line);
  std::fflush(stdout);
}

}  // namespace mpager::testing

#include "common/base/timeout.hpp"

#include "tests/support/testing.hpp"

using namespace std::chrono_literals;

TEST_CASE("timeout: it runs out with time, but not with a suspension") {
  mpager::Timeout timeout(1s);
  auto now = mpager::Timeout::Clock::now();
  CHECK_FALSE(timeout.has_run_out(now += 24h));
  for (int look = 0; look < 7; ++look) {
    CHECK_FALSE(timeout.has_run_out(now += 100ms));
  }
  CHECK(timeout.has_run_out(now += 100ms));
}

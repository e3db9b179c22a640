// Usage: exec_loop ROUNDS PROGRAM [ARG...]
// Prints the median time, in microseconds, to start a program and wait for it.
#include <spawn.h>

#include <algorithm>
#include <chrono>
#include <vector>

#include "tests/workloads/workload.hpp"

int main(int argc, char** argv) {
  using namespace workload;
  using Clock = std::chrono::steady_clock;
  require(argc > 2 && std::strtol(argv[1], nullptr, 10) > 0, "give ROUNDS and PROGRAM");
  std::vector<Clock::duration> times(std::strtol(argv[1], nullptr, 10));
  for (Clock::duration& time : times) {
    const Clock::time_point start = Clock::now();
    pid_t child = 0;
    require(::posix_spawn(&child, argv[2], nullptr, nullptr, argv + 2, environ) == 0, "start it");
    await_success(child);
    time = Clock::now() - start;
  }
  std::ranges::sort(times);
  std::printf("%ld\n", static_cast<long>(times[times.size() / 2] / std::chrono::microseconds(1)));
}

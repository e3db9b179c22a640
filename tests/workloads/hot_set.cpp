// Usage: hot_set MEBIBYTES PAUSE_NS PHASE...
// Fills its memory and then touches parts of it at random, computing for a pause between touches.
// A phase is FIRST:LENGTH:SECONDS, in MiB; a length of 0 sleeps. After each it prints how long the
// touches took in all, in nanoseconds. At the end it checks every page.
#include <chrono>
#include <random>

#include "tests/workloads/workload.hpp"

int main(int argc, char** argv) {
  using namespace workload;
  using Clock = std::chrono::steady_clock;
  constexpr Tag kTag = 1;
  require(argc >= 4, "usage: hot_set MEBIBYTES PAUSE_NS FIRST:LENGTH:SECONDS...");
  const Pages pages = Pages::filled(kTag, std::strtoul(argv[1], nullptr, 10) * kPagesInMiB);
  const std::chrono::nanoseconds pause(std::strtoul(argv[2], nullptr, 10));
  say("ready");
  std::minstd_rand random(1);
  for (int phase = 3; phase < argc; ++phase) {
    char* text = argv[phase];
    const size_t first = std::strtoul(text, &text, 10) * kPagesInMiB;
    const size_t length = std::strtoul(text + 1, &text, 10) * kPagesInMiB;
    const std::chrono::duration<double> seconds(std::strtod(text + 1, nullptr));
    require(first + length <= pages.count(), "the phase is within the memory");
    const auto end = Clock::now() + seconds;
    Clock::duration touching{};
    for (auto now = Clock::now(); now < end;) {
      if (length == 0) {
        ::usleep(static_cast<useconds_t>(seconds.count() * 1e6));
        break;
      }
      const volatile char* const word = pages.page(first + random() % length).data();
      static_cast<void>(*word);
      const auto touched = Clock::now();
      touching += touched - now;
      for (now = touched; now < touched + pause;) {
        now = Clock::now();
      }
    }
    ::dprintf(STDOUT_FILENO, "%ld\n", static_cast<long>(touching.count()));
  }
  pages.expect(kTag);
  say("verified");
}

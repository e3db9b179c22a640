#pragma once

#include <poll.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>

namespace mpager {

// A time limit that all but stands still while this process is stopped or frozen, as whatever it
// waits for then probably is too.
class Timeout {
 public:
  using Clock = std::chrono::steady_clock;

  explicit Timeout(std::chrono::milliseconds limit) : left_(limit) {}

  // A long gap between two calls counts as a short one.
  bool has_run_out(Clock::time_point now = Clock::now()) {
    left_ -= std::min<Clock::duration>(now - last_look_, kLongestGap);
    last_look_ = now;
    return left_ <= Clock::duration::zero();
  }

  // False if it runs out first.
  bool await_input(int fd) {
    pollfd ready{fd, POLLIN};
    while (TEMP_FAILURE_RETRY(::poll(&ready, 1, kLongestGap.count())) == 0) {
      if (has_run_out()) {
        return false;
      }
    }
    return true;
  }

 private:
  static constexpr std::chrono::milliseconds kLongestGap{250};

  Clock::duration left_;
  Clock::time_point last_look_ = Clock::now();
};

}  // namespace mpager

#include "userspace/cli/sim/messages.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <cstdio>

namespace mpager::cli {
namespace {

constexpr const char* kClearLine = "\r\033[K";

bool is_in_terminal_foreground() { return ::tcgetpgrp(STDERR_FILENO) == ::getpgrp(); }

void show_every_second(const std::stop_token& stop, const std::function<std::string()>& describe) {
  std::mutex mutex;
  std::unique_lock lock(mutex);
  std::condition_variable_any stopped;
  bool has_shown = false;
  const auto is_over = [&] { return stop.stop_requested(); };
  for (int seconds = 1; !stopped.wait_for(lock, stop, std::chrono::seconds(1), is_over);
       ++seconds) {
    if (const std::string text = describe(); !text.empty() && is_in_terminal_foreground()) {
      std::fprintf(stderr, "%s%d s: %s", kClearLine, seconds, text.c_str());
      has_shown = true;
    }
  }
  std::fputs(has_shown ? kClearLine : "", stderr);
}

}  // namespace

void warn(const std::string& message) {
  fmt::print(stderr, "{}mpager: warning: {}\n", is_in_terminal_foreground() ? kClearLine : "",
             message);
}

int report_failures(std::span<const sim::PolicyFailure> failures) {
  for (const sim::PolicyFailure& failure : failures) {
    fmt::print(stderr, "mpager: {}\n", failure.message);
  }
  if (failures.empty()) {
    return 0;
  }
  return std::ranges::any_of(failures, &sim::PolicyFailure::is_input_at_fault) ? 2 : 1;
}

std::jthread show_progress(std::function<std::string()> describe) {
  return ::isatty(STDERR_FILENO) != 0 ? std::jthread(show_every_second, std::move(describe))
                                      : std::jthread();
}

}  // namespace mpager::cli

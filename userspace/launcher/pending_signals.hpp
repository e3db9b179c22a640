// Ways to take signals that are blocked.
#pragma once

#include <sys/signalfd.h>

#include <csignal>

#include "common/base/error.hpp"
#include "common/base/unique_fd.hpp"

namespace mpager {

inline sigset_t signal_set(std::initializer_list<int> numbers) {
  sigset_t signals;
  ::sigemptyset(&signals);
  for (const int number : numbers) {
    ::sigaddset(&signals, number);
  }
  return signals;
}

inline UniqueFd open_signal_fd(const sigset_t& signals) {
  UniqueFd fd(::signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!fd) {
    throw_errno("cannot listen for signals");
  }
  return fd;
}

inline void discard_signals(const UniqueFd& fd) {
  signalfd_siginfo signal{};
  while (::read(fd.get(), &signal, sizeof signal) > 0) {
  }
}

// Returns who sent it, or -1 if it is not pending.
inline pid_t take_pending_signal(int signal) {
  const sigset_t signals = signal_set({signal});
  siginfo_t details{};
  const timespec no_wait{};
  return ::sigtimedwait(&signals, &details, &no_wait) == signal ? details.si_pid : -1;
}

}  // namespace mpager

// Ways to take signals that are blocked.
#pragma once

#include <sys/signalfd.h>

#include <csignal>
#include <optional>

#include "common/base/error.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager {

struct Signal {
  bool is_from(pid_t process) const { return code <= 0 && sender == process; }

  int number = 0;
  int code = SI_USER;
  pid_t sender = 0;
  uid_t user = 0;
  uint64_t value = 0;
};

// Blocking them all hides no crash: the kernel then ends the process, and `abort` unblocks its own.
inline sigset_t all_signals() {
  sigset_t signals;
  ::sigfillset(&signals);
  return signals;
}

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

inline std::optional<Signal> take_signal(const UniqueFd& fd) {
  signalfd_siginfo signal{};
  if (::read(fd.get(), &signal, sizeof signal) <= 0) {
    return std::nullopt;
  }
  return Signal{static_cast<int>(signal.ssi_signo), signal.ssi_code,
                static_cast<pid_t>(signal.ssi_pid), signal.ssi_uid, signal.ssi_ptr};
}

inline void discard_signals(const UniqueFd& fd) {
  while (take_signal(fd)) {
  }
}

}  // namespace mpager

#pragma once

#include <unistd.h>

#include <csignal>

#include "common/system/signals.hpp"

namespace mpager {

// For a process that runs plugins, which may `raise` a crash. It still ends the process, but the
// same signal from another process is meant for the program, and is ignored.
inline void ignore_sent_crash_signals() {
  struct sigaction action {};
  action.sa_flags = SA_SIGINFO | SA_RESTART;
  action.sa_sigaction = [](int number, siginfo_t* details, void*) {
    if (details->si_code > 0 || details->si_pid == ::getpid()) {
      ::signal(number, SIG_DFL);
      ::raise(number);
    }
  };
  const sigset_t others = asynchronous_signals();
  for (int number = 1; number <= SIGSYS; ++number) {
    if (::sigismember(&others, number) == 0) {
      ::sigaction(number, &action, nullptr);
    }
  }
  ::sigprocmask(SIG_SETMASK, &others, nullptr);
}

}  // namespace mpager

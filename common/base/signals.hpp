#pragma once

#include <csignal>
#include <initializer_list>

namespace mpager {

// Every signal but those that report a thread's own crash, which must never be blocked.
inline sigset_t asynchronous_signals() {
  sigset_t signals;
  ::sigfillset(&signals);
  for (const int crash : {SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGSYS, SIGTRAP}) {
    ::sigdelset(&signals, crash);
  }
  return signals;
}

}  // namespace mpager

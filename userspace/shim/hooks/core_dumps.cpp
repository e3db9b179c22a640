// The kernel leaves out of a core dump what it would have to wait for. So while the program may
// dump core, a handler stands in for the default action, and has every page brought back first.
// The program is told that the action is the default.
#include <algorithm>
#include <csignal>

#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/c_library.hpp"
#include "userspace/shim/libc/interposing.hpp"

namespace mpager::shim {
namespace {

using Action = struct sigaction;

constexpr int kDumpingSignals[] = {SIGQUIT, SIGILL,  SIGTRAP, SIGABRT, SIGBUS,
                                   SIGFPE,  SIGSEGV, SIGXCPU, SIGXFSZ, SIGSYS};

EARLY_BOUND Original<int, int, const Action*, Action*> plain_sigaction("sigaction");
EARLY_BOUND Original<sighandler_t, int, sighandler_t> plain_signal("signal");
EARLY_BOUND Original<sighandler_t, int, sighandler_t> plain_sysv_signal("__sysv_signal");
EARLY_BOUND Original<sighandler_t, int, sighandler_t> plain_sigset("sigset");
bool is_standing_in = false;

// The signal is sent again as it came, and strikes when this returns, where it first did.
void before_dump(int signal, siginfo_t* details, void* /*context*/) {
  attach_and_call(protocol::Call::kPrepareCoreDump);
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), sys(SYS_gettid), signal, details);
}

Action stand_in() {
  Action action{};
  action.sa_sigaction = before_dump;
  action.sa_flags = SA_SIGINFO | SA_RESETHAND | SA_ONSTACK;
  ::sigfillset(&action.sa_mask);
  return action;
}

bool needs_stand_in(int signal, sighandler_t handler) {
  return is_standing_in && handler == SIG_DFL && std::ranges::count(kDumpingSignals, signal) > 0;
}

// A sanitizer's sigaction would come next, and has not started yet.
void replace_actions(const Action& from, const Action& to) {
  const auto set = reinterpret_cast<int (*)(int, const Action*, Action*)>(
      CLibrary(_r_debug.r_map).find("sigaction"));
  for (const int signal : kDumpingSignals) {
    if (Action now{}; set(signal, nullptr, &now) == 0 && now.sa_handler == from.sa_handler) {
      set(signal, &to, nullptr);
    }
  }
}

sighandler_t set_handler(Original<sighandler_t, int, sighandler_t>& plain, int number,
                         sighandler_t handler) {
  const sighandler_t old = plain(number, handler);
  if (old != SIG_ERR && needs_stand_in(number, handler)) {
    const Action own = stand_in();
    plain_sigaction(number, &own, nullptr);
  }
  return old == stand_in().sa_handler ? SIG_DFL : old;
}

}  // namespace

// The first process of a PID namespace ignores signals that have the default action.
void prepare_core_dumps() {
  rlimit limit{};
  sys(SYS_prlimit64, 0, RLIMIT_CORE, nullptr, &limit);
  if (limit.rlim_cur == 0 || own_agent().pid == 1) {
    give_up_core_dumps();
  } else if (!is_standing_in) {
    is_standing_in = true;
    replace_actions({}, stand_in());
  }
}

void give_up_core_dumps() {
  if (is_standing_in) {
    is_standing_in = false;
    replace_actions(stand_in(), {});
  }
}

}  // namespace mpager::shim

using namespace mpager::shim;

EXPORTED int sigaction(int signal, const Action* wanted, Action* old) noexcept {
  const Action own = stand_in();
  const bool stands_in = wanted != nullptr && needs_stand_in(signal, wanted->sa_handler);
  const int result = plain_sigaction(signal, stands_in ? &own : wanted, old);
  if (result == 0 && old != nullptr && old->sa_sigaction == before_dump) {
    *old = {};
  }
  return result;
}

EXPORTED sighandler_t signal(int number, sighandler_t handler) noexcept {
  return set_handler(plain_signal, number, handler);
}
EXPORTED sighandler_t __sysv_signal(int number, sighandler_t handler) noexcept {
  return set_handler(plain_sysv_signal, number, handler);
}
EXPORTED sighandler_t sigset(int number, sighandler_t handler) noexcept {
  return set_handler(plain_sigset, number, handler);
}
EXPORTED sighandler_t bsd_signal(int number, sighandler_t handler) noexcept
    __attribute__((alias("signal")));
EXPORTED sighandler_t sysv_signal(int number, sighandler_t handler) noexcept
    __attribute__((alias("__sysv_signal")));

// The kernel leaves out of a core dump what it would have to wait for. So while the program may
// dump core, a handler stands in for the default action, and has every page brought back first.
// The program is told that the action is the default.
#include <algorithm>
#include <csignal>
#include <utility>

#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {

// As the kernel has it.
struct SignalAction {
  void (*handler)(int, siginfo_t*, void*);
  uint64_t flags;
  void (*restorer)();
  uint64_t mask;
};

bool has_stood_in_for_core_dumps = false;

namespace {

constexpr int kDumpingSignals[] = {SIGQUIT, SIGILL,  SIGTRAP, SIGABRT, SIGBUS,
                                   SIGFPE,  SIGSEGV, SIGXCPU, SIGXFSZ, SIGSYS};
constexpr uint64_t kHasRestorer = 0x0400'0000;

bool is_standing_in = false;

// The signal is sent again as it came, and strikes when this returns, where it first did.
void before_dump(int signal, siginfo_t* details, void* /*context*/) {
  attach_and_call(protocol::Call::kPrepareCoreDump);
  sys(SYS_rt_tgsigqueueinfo, sys(SYS_getpid), sys(SYS_gettid), signal, details);
}

// SA_NOCLDSTOP means nothing here. It marks the stand-in, also for a shim of another version.
constexpr SignalAction kStandIn{
    before_dump, SA_SIGINFO | SA_RESETHAND | SA_ONSTACK | SA_NOCLDSTOP | kHasRestorer,
    arch::return_from_signal, ~uint64_t{0}};

bool is_stand_in(const SignalAction& action) { return action.flags == kStandIn.flags; }

void replace_default(int signal, const SignalAction& action) {
  if (SignalAction now{}; sys(SYS_rt_sigaction, signal, nullptr, &now, sizeof now.mask) == 0 &&
                          (now.handler == nullptr || is_stand_in(now))) {
    sys(SYS_rt_sigaction, signal, &action, nullptr, sizeof action.mask);
  }
}

void stand_in(bool is_wanted) {
  if (std::exchange(is_standing_in, is_wanted) != is_wanted) {
    has_stood_in_for_core_dumps = true;
    for (const int signal : kDumpingSignals) {
      replace_default(signal, is_wanted ? kStandIn : SignalAction{});
    }
  }
}

}  // namespace

long managed_sigaction(int signal, const SignalAction* wanted, SignalAction* old,
                       size_t mask_bytes) {
  const long result = sys(SYS_rt_sigaction, signal, wanted, old, mask_bytes);
  if (result == 0 && old != nullptr && is_stand_in(*old)) {
    *old = {};
  }
  if (result == 0 && wanted != nullptr && is_standing_in &&
      std::ranges::count(kDumpingSignals, signal) > 0) {
    replace_default(signal, kStandIn);
  }
  return result;
}

// The first process of a PID namespace ignores signals that have the default action.
void prepare_core_dumps() {
  rlimit limit{};
  sys(SYS_prlimit64, 0, RLIMIT_CORE, nullptr, &limit);
  stand_in(limit.rlim_cur != 0 && own_agent().pid != 1);
}

void give_up_core_dumps() { stand_in(false); }

}  // namespace mpager::shim

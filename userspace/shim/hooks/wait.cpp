// A process that is killed leaves its agent to the nearest reaper, and the kernel then makes it an
// ordinary child. If that reaper is the program's, a wait for any child first takes such agents
// out of the way.
#include <sys/wait.h>

#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

namespace mpager::shim {
namespace {

constinit Original<pid_t, pid_t, int*, int, rusage*> plain_wait4("wait4");
constinit Original<int, idtype_t, id_t, siginfo_t*, int> plain_waitid("waitid");

// Two ways to wait. Each call returns its result, or minus the errno.
struct Kernel {
  static long wait4(auto... arguments) { return sys(SYS_wait4, arguments...); }
  static long waitid(auto... arguments) { return sys(SYS_waitid, arguments..., nullptr); }
};
// Unlike the other, it lets a thread be cancelled.
struct Library {
  static long wait4(auto... arguments) { return or_error(plain_wait4(arguments...)); }
  static long waitid(auto... arguments) { return or_error(plain_waitid(arguments...)); }

  static long or_error(long result) { return result < 0 ? -library_error() : result; }
  static int answer(long result) {
    return result < 0 ? (library_error() = static_cast<int>(-result), -1)
                      : static_cast<int>(result);
  }
};

bool may_inherit_agents() {
  return inherited.is_below_reaper && is_under_pager() && !is_confined();
}

// Returns the child that a wait would give, or 0, and leaves it waitable.
template <typename Way>
long next_child(int options) {
  while (true) {
    siginfo_t child{};
    if (const long error = Way::waitid(P_ALL, 0, &child, options | WNOWAIT)) {
      return error;
    }
    if (child.si_pid == 0 || call_pager(protocol::Call::kIsAgent, child.si_pid) == 0) {
      return child.si_pid;
    }
    Way::waitid(P_PID, child.si_pid, &child, options | WNOHANG);
  }
}

// Calls `take(child)` until that has a result, since another thread may have been quicker. Nothing
// if the wait is to be left to the call that the program made.
template <typename Way, typename Take>
Answer wait_for_any(int options, Take take) {
  while (may_inherit_agents()) {
    const long child = next_child<Way>(options);
    if (child <= 0) {
      return child == 0 || child == -ECHILD || child == -EINTR ? child : kLetBy;
    }
    if (const Answer result = take(static_cast<pid_t>(child)); result && result != -ECHILD) {
      return result;
    }
  }
  return kLetBy;
}

template <typename Way>
Answer wait4_past_agents(pid_t wanted, int* status, int options, rusage* usage) {
  return wanted != -1 ? kLetBy : wait_for_any<Way>(options | WEXITED, [&](pid_t child) {
    const long result = Way::wait4(child, status, options | WNOHANG, usage);
    return result != 0 ? result : Answer();
  });
}

template <typename Way>
Answer waitid_past_agents(idtype_t kind, siginfo_t* details, int options) {
  if (kind != P_ALL || details == nullptr || !inherited.is_below_reaper) {
    return kLetBy;
  }
  *details = {};
  return wait_for_any<Way>(options, [&](pid_t child) {
    const long result = Way::waitid(P_PID, child, details, options | WNOHANG);
    return result != 0 || details->si_pid != 0 ? result : Answer();
  });
}

pid_t wait_through_library(pid_t wanted, int* status, int options, rusage* usage) {
  const Answer result = wait4_past_agents<Library>(wanted, status, options, usage);
  return result ? Library::answer(*result) : plain_wait4(wanted, status, options, usage);
}

}  // namespace

Answer managed_wait4(pid_t wanted, int* status, int options, rusage* usage) {
  return wait4_past_agents<Kernel>(wanted, status, options, usage);
}

Answer managed_waitid(idtype_t kind, id_t /*wanted*/, siginfo_t* details, int options,
                      rusage* usage) {
  return usage != nullptr ? kLetBy : waitid_past_agents<Kernel>(kind, details, options);
}

}  // namespace mpager::shim

using namespace mpager::shim;

EXPORTED pid_t wait(int* status) { return wait_through_library(-1, status, 0, nullptr); }
EXPORTED pid_t waitpid(pid_t wanted, int* status, int options) {
  return wait_through_library(wanted, status, options, nullptr);
}
EXPORTED pid_t wait3(int* status, int options, rusage* usage) noexcept {
  return wait_through_library(-1, status, options, usage);
}
EXPORTED pid_t wait4(pid_t wanted, int* status, int options, rusage* usage) noexcept {
  return wait_through_library(wanted, status, options, usage);
}

EXPORTED int waitid(idtype_t kind, id_t wanted, siginfo_t* details, int options) {
  const Answer result = waitid_past_agents<Library>(kind, details, options);
  return result ? Library::answer(*result) : plain_waitid(kind, wanted, details, options);
}

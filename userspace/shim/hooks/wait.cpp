// A process that is killed leaves its agent to the nearest reaper, and the kernel then makes it an
// ordinary child. If that reaper is the program's, a wait for any child first takes such agents
// out of the way.
#include <sys/resource.h>
#include <sys/wait.h>

#include "userspace/shim/libc/interposing.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {
namespace {

constinit Original<pid_t, pid_t, int*, int, rusage*> plain_wait4("wait4");
constinit Original<int, idtype_t, id_t, siginfo_t*, int> plain_waitid("waitid");

bool may_inherit_agents() {
  return inherited.is_below_reaper && is_under_pager() && !is_confined();
}

// Returns the child that a wait would give, and leaves it waitable. 0 and -1 are as for wait4.
pid_t next_child(int options) {
  while (true) {
    siginfo_t child{};
    if (plain_waitid(P_ALL, 0, &child, options | WNOWAIT) != 0) {
      return -1;
    }
    if (child.si_pid == 0 || call_pager(protocol::Call::kIsAgent, child.si_pid) == 0) {
      return child.si_pid;
    }
    plain_waitid(P_PID, child.si_pid, &child, options | WNOHANG);
  }
}

// Whether to leave an error of `next_child` to the call that the program made.
bool is_filtered() { return library_error() != ECHILD && library_error() != EINTR; }

pid_t wait_for(pid_t wanted, int* status, int options, rusage* usage) {
  while (wanted == -1 && may_inherit_agents()) {
    const pid_t child = next_child(options | WEXITED);
    if (child < 0 && is_filtered()) {
      break;
    }
    if (child <= 0) {
      return child;
    }
    // Another thread may have taken it.
    if (const pid_t result = plain_wait4(child, status, options | WNOHANG, usage);
        result > 0 || (result < 0 && library_error() != ECHILD)) {
      return result;
    }
  }
  return plain_wait4(wanted, status, options, usage);
}

}  // namespace
}  // namespace mpager::shim

using namespace mpager::shim;

EXPORTED pid_t wait(int* status) { return wait_for(-1, status, 0, nullptr); }
EXPORTED pid_t waitpid(pid_t wanted, int* status, int options) {
  return wait_for(wanted, status, options, nullptr);
}
EXPORTED pid_t wait3(int* status, int options, rusage* usage) noexcept {
  return wait_for(-1, status, options, usage);
}
EXPORTED pid_t wait4(pid_t wanted, int* status, int options, rusage* usage) noexcept {
  return wait_for(wanted, status, options, usage);
}

EXPORTED int waitid(idtype_t kind, id_t wanted, siginfo_t* details, int options) {
  while (kind == P_ALL && details != nullptr && may_inherit_agents()) {
    const pid_t child = next_child(options);
    if (child < 0 && is_filtered()) {
      break;
    }
    if (child <= 0) {
      *details = {};
      return child;
    }
    if (const int result = plain_waitid(P_PID, child, details, options | WNOHANG);
        result == 0 ? details->si_pid != 0 : library_error() != ECHILD) {
      return result;
    }
  }
  return plain_waitid(kind, wanted, details, options);
}

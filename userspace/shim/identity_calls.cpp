// The C library does not know the agent, so the agent would stay root after setuid; and the kernel
// refuses some changes of namespace to a process with two threads. A new agent takes over.
#include <grp.h>
#include <sched.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "userspace/shim/interposing.hpp"
#include "userspace/shim/memory_calls.hpp"
#include "userspace/shim/process.hpp"

namespace {

using namespace mpager::shim;

// The library signals every thread and waits for it, so the lock must not be held meanwhile.
template <typename... Arguments>
int change_identity(const char* name, Arguments... arguments) {
  const int result = call_library(name, arguments...);
  if (result == 0 && heritage.process != nullptr) {
    const ChangeLock lock;
    detach();
    attach();
  }
  return result;
}

}  // namespace

EXPORTED int setuid(uid_t user) noexcept { return change_identity("setuid", user); }
EXPORTED int setgid(gid_t group) noexcept { return change_identity("setgid", group); }
EXPORTED int seteuid(uid_t user) noexcept { return change_identity("seteuid", user); }
EXPORTED int setegid(gid_t group) noexcept { return change_identity("setegid", group); }
EXPORTED int setreuid(uid_t real, uid_t effective) noexcept {
  return change_identity("setreuid", real, effective);
}
EXPORTED int setregid(gid_t real, gid_t effective) noexcept {
  return change_identity("setregid", real, effective);
}
EXPORTED int setresuid(uid_t real, uid_t effective, uid_t saved) noexcept {
  return change_identity("setresuid", real, effective, saved);
}
EXPORTED int setresgid(gid_t real, gid_t effective, gid_t saved) noexcept {
  return change_identity("setresgid", real, effective, saved);
}
EXPORTED int setgroups(size_t count, const gid_t* groups) noexcept {
  return change_identity("setgroups", count, groups);
}
EXPORTED int unshare(int flags) noexcept { return change_namespace(SYS_unshare, flags); }
EXPORTED int setns(int fd, int type) noexcept { return change_namespace(SYS_setns, fd, type); }

// Before the program installs a seccomp filter, the shim works out whether its own calls would
// pass. An agent that is running is not affected, but one that starts later inherits the filter.
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "userspace/os/arch/machine.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/hooks/seccomp_verdict.hpp"

namespace mpager::shim {
namespace {

using Filter = std::span<const sock_filter>;

struct OwnCall {
  int number;
  uint64_t arguments[4];
};

constexpr uint64_t kFd = 3;
constexpr uint64_t kPointer = 0x7f00'0000'1000;
constexpr uint64_t kReadWrite = PROT_READ | PROT_WRITE;
constexpr OwnCall kMakeCode{SYS_mprotect, {kPointer, kPage, kReadWrite | PROT_EXEC}};
constexpr OwnCall kSendSignalAgain{SYS_rt_tgsigqueueinfo};

// Every call that the shim and the agent may always need is in one of these two lists.
constexpr OwnCall kEssentialCalls[] = {
    {SYS_clone, {agent::kHiddenTask | CLONE_VFORK, kPointer}},
    {SYS_clone, {agent::kHiddenTask | CLONE_CHILD_CLEARTID, kPointer}},
    {SYS_clone, {agent::kWatcherFlags, kPointer}},
    {SYS_wait4, {1000, kPointer, __WCLONE}},
    {SYS_futex, {kPointer, FUTEX_WAIT}},
    {SYS_futex, {kPointer, FUTEX_WAKE}},
    {SYS_futex, {kPointer, FUTEX_WAIT_PRIVATE}},
    {SYS_futex, {kPointer, FUTEX_WAKE_PRIVATE}},
    {SYS_mmap, {0, kPage, kReadWrite, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE}},
    {SYS_mmap, {0, kPage, kReadWrite, MAP_SHARED}},
    {SYS_madvise, {kPointer, kPage, MADV_DONTNEED}},
    {SYS_madvise, {kPointer, kPage, MADV_DONTFORK}},
    {SYS_madvise, {kPointer, kPage, MADV_WIPEONFORK}},
    {SYS_socket, {AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC}},
    {SYS_ioctl, {kFd, kernel::kMoveIoctl}},
    {SYS_ioctl, {kFd, UFFDIO_WRITEPROTECT}},
    {SYS_ioctl, {kFd, UFFDIO_REGISTER}},
    {SYS_ioctl, {kFd, UFFDIO_UNREGISTER}},
    {SYS_prctl, {PR_SET_NO_NEW_PRIVS, 1}},
    {SYS_seccomp, {SECCOMP_SET_MODE_FILTER, agent::kAgentFilterFlags}},
    {SYS_connect, {kFd}},
    {SYS_sendmsg, {kFd}},
    {SYS_recvmsg, {kFd}},
    {SYS_close, {kFd}},
    {SYS_write, {kFd}},
    {SYS_close_range},
    {SYS_poll},
    {SYS_pidfd_open},
    {SYS_set_tid_address},
    {SYS_getpid},
    {SYS_gettid},
    {SYS_rt_sigprocmask},
    {SYS_rt_sigaction},
    {SYS_rt_sigreturn},
    {SYS_munmap},
    {SYS_exit},
    {SYS_exit_group}};

// These may fail, so long as they return.
constexpr OwnCall kOptionalCalls[] = {kMakeCode,
                                      {SYS_clone, {agent::kSuccessorFlags, kPointer}},
                                      {SYS_madvise, {kPointer, kPage, MADV_COLD}},
                                      {SYS_madvise, {kPointer, kPage, MADV_POPULATE_WRITE}},
                                      {SYS_process_madvise, {kFd, kPointer, 1, MADV_DONTNEED}},
                                      {SYS_ioctl, {kFd, kernel::kNewUserfaultIoctl}},
                                      {SYS_open, {kPointer, O_RDONLY}},
                                      {SYS_open, {kPointer, O_WRONLY | O_CLOEXEC}},
                                      {SYS_openat, {kFd, kPointer, O_RDONLY | O_CLOEXEC}},
                                      {SYS_fcntl, {kFd, F_DUPFD_CLOEXEC}},
                                      {SYS_prctl, {PR_SET_NAME}},
                                      {SYS_prctl, {PR_SET_PTRACER}},
                                      {SYS_prctl, {PR_GET_NO_NEW_PRIVS}},
                                      {SYS_prlimit64, {0, RLIMIT_NOFILE, kPointer}},
                                      {SYS_pidfd_send_signal, {kFd, SIGKILL}},
                                      {SYS_pread64, {kFd}},
                                      {SYS_pwrite64, {kFd}},
                                      {SYS_lseek, {kFd}},
                                      {SYS_waitid},
                                      {SYS_wait4, {1000, 0, __WALL}},
                                      {SYS_open, {kPointer, O_RDONLY | O_CLOEXEC}},
                                      {SYS_openat, {kFd, kPointer, O_PATH | O_CLOEXEC}},
                                      {SYS_prlimit64, {0, RLIMIT_CORE, 0, kPointer}},
                                      {SYS_prlimit64, {0, RLIMIT_CPU, 0, kPointer}},
                                      {SYS_fstatfs, {kFd}},
                                      {SYS_fgetxattr, {kFd}},
                                      {SYS_newfstatat},
                                      {SYS_access},
                                      {SYS_faccessat},
                                      {SYS_readlink},
                                      {SYS_chdir},
                                      {SYS_getuid},
                                      {SYS_getgid},
                                      {SYS_setpgid},
                                      {SYS_capset},
                                      {SYS_munlock},
                                      {SYS_sched_setaffinity},
                                      {SYS_clock_gettime},
                                      {SYS_getrusage},
                                      {SYS_mbind},
                                      kSendSignalAgain};

uint32_t verdict_on(Filter filter, const OwnCall& call) {
  seccomp_data data{call.number, arch::kAuditArch, number_of(&inherited)};
  std::ranges::copy(call.arguments, data.args);
  return verdict_of(filter, data);
}

bool allows(Filter filter, const OwnCall& call) {
  const uint32_t action = verdict_on(filter, call) & SECCOMP_RET_ACTION_FULL;
  return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
}

bool leaves_room_for_shim(Filter filter) {
  const auto returns = [filter](const OwnCall& call) {
    const uint32_t verdict = verdict_on(filter, call);
    return allows(filter, call) || ((verdict & SECCOMP_RET_ACTION_FULL) == SECCOMP_RET_ERRNO &&
                                    (verdict & SECCOMP_RET_DATA) != 0);
  };
  // An agent's start leaves a new PID namespace for a moment, and must get back.
  constexpr OwnCall kJoin{SYS_setns, {kFd, CLONE_NEWPID}};
  const bool may_unshare = allows(filter, {SYS_unshare, {CLONE_NEWPID}});
  const bool suits_namespaces = allows(filter, kJoin)
                                    ? may_unshare
                                    : returns(kJoin) || !(may_unshare || inherited.is_below_reaper);
  return suits_namespaces &&
         (!inherited.lacks_device || returns({SYS_userfaultfd, {O_NONBLOCK}})) &&
         std::ranges::all_of(kOptionalCalls, returns) &&
         std::ranges::all_of(kEssentialCalls, [&](auto& call) { return allows(filter, call); });
}

// An empty filter stands for the strict mode.
template <typename Install>
long install_filter(Filter filter, Install install) {
  attach();
  const bool was_confined = is_confined();
  const uint64_t were_known = inherited.known_filters;
  const uint64_t count = is_under_pager() ? count_filters() : 0;
  if (!was_confined && !allows(filter, kMakeCode)) {
    agent::forbid_code(own_agent());
  }
  const bool leaves_room = leaves_room_for_shim(filter);
  if (!was_confined && !(leaves_room && allows(filter, kSendSignalAgain))) {
    give_up_core_dumps();
  }
  if (!leaves_room) {
    inherited.is_confined = true;
    inherited.known_filters = std::min(were_known, count);
  } else if (!was_confined) {
    inherited.known_filters = std::max(were_known, count + 1);
  }
  const long result = install();
  if (failed(result)) {
    inherited.known_filters = were_known;
    inherited.is_confined = was_confined;
  }
  return result;
}

// Libraries probe for seccomp with calls that must fail.
template <typename Install>
long enter_mode(bool is_strict, const void* argument, Install install) {
  const auto* program = static_cast<const sock_fprog*>(argument);
  if (is_strict != (program == nullptr) || (program != nullptr && program->filter == nullptr)) {
    return install();
  }
  return install_filter(is_strict ? Filter() : Filter(program->filter, program->len), install);
}

}  // namespace

long managed_seccomp(unsigned operation, unsigned flags, const void* argument) {
  const auto call = [&] { return sys(SYS_seccomp, operation, flags, argument); };
  const bool is_strict = operation == SECCOMP_SET_MODE_STRICT && flags == 0;
  return is_strict || operation == SECCOMP_SET_MODE_FILTER ? enter_mode(is_strict, argument, call)
                                                           : call();
}

long managed_prctl(int option, long a, long b, long c, long d) {
  const auto call = [&] { return sys(SYS_prctl, option, a, b, c, d); };
  inherited.is_below_reaper |= option == PR_SET_CHILD_SUBREAPER && a != 0;
  // The pager may be about to lose sight of this process's pages.
  if (option == PR_SET_DUMPABLE && own_mailbox() != nullptr) {
    end_youth();
    own_mailbox()->most_young_bytes = 0;
  }
  const bool is_strict = a == SECCOMP_MODE_STRICT;
  return option == PR_SET_SECCOMP
             ? enter_mode(is_strict, reinterpret_cast<void*>(is_strict ? 0 : b), call)
             : call();
}

}  // namespace mpager::shim

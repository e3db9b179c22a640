// Works out whether a seccomp filter would let the shim and the agent make their calls.
#pragma once

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "userspace/agent/agent.hpp"
#include "userspace/agent/seccomp_verdict.hpp"
#include "userspace/os/arch/machine.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace mpager::agent {

using Filter = std::span<const sock_filter>;

struct OwnCall {
  int number;
  uint64_t arguments[4];
};

inline constexpr uint64_t kFd = 3;
inline constexpr uint64_t kPointer = 0x7f00'0000'1000;
inline constexpr uint64_t kReadWrite = PROT_READ | PROT_WRITE;
inline constexpr OwnCall kMakeCode{SYS_mprotect, {kPointer, kPage, kReadWrite | PROT_EXEC}};
inline constexpr OwnCall kSendSignalAgain{SYS_rt_tgsigqueueinfo};

// Every call that the shim and the agent may always need is in one of these two lists.
inline constexpr OwnCall kEssentialCalls[] = {
    {SYS_clone, {kHiddenTask | CLONE_VFORK, kPointer}},
    {SYS_clone, {kHiddenTask | CLONE_CHILD_CLEARTID, kPointer}},
    {SYS_clone, {kWatcherFlags, kPointer}},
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
    {SYS_seccomp, {SECCOMP_SET_MODE_FILTER, kAgentFilterFlags}},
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
inline constexpr OwnCall kOptionalCalls[] = {
    kMakeCode,
    {SYS_clone, {kSuccessorFlags, kPointer}},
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
    {SYS_prctl, {PR_GET_TID_ADDRESS}},
    {SYS_get_robust_list},
    {SYS_prctl, {PR_GET_CHILD_SUBREAPER}},
    {SYS_mmap, {0, kPage, PROT_READ | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS}},
    {SYS_mprotect, {kPointer, kPage, PROT_READ | PROT_EXEC}},
    {SYS_mprotect, {kPointer, kPage, kReadWrite}},
    {SYS_madvise, {kPointer, kPage, MADV_NOHUGEPAGE}},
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

inline uint32_t verdict_on(Filter filter, const OwnCall& call) {
  seccomp_data data{call.number, arch::kAuditArch, kPointer};
  std::ranges::copy(call.arguments, data.args);
  return verdict_of(filter, data);
}

inline bool allows(Filter filter, const OwnCall& call) {
  const uint32_t action = verdict_on(filter, call) & SECCOMP_RET_ACTION_FULL;
  return action == SECCOMP_RET_ALLOW || action == SECCOMP_RET_LOG;
}

inline bool leaves_room_for_shim(Filter filter, bool is_below_reaper, bool lacks_device) {
  const auto returns = [filter](const OwnCall& call) {
    const uint32_t verdict = verdict_on(filter, call);
    return allows(filter, call) || ((verdict & SECCOMP_RET_ACTION_FULL) == SECCOMP_RET_ERRNO &&
                                    (verdict & SECCOMP_RET_DATA) != 0);
  };
  // An agent's start leaves a new PID namespace for a moment, and must get back.
  constexpr OwnCall kJoin{SYS_setns, {kFd, CLONE_NEWPID}};
  const bool may_unshare = allows(filter, {SYS_unshare, {CLONE_NEWPID}});
  const bool suits_namespaces =
      allows(filter, kJoin) ? may_unshare : returns(kJoin) || !(may_unshare || is_below_reaper);
  return suits_namespaces && (!lacks_device || returns({SYS_userfaultfd, {O_NONBLOCK}})) &&
         std::ranges::all_of(kOptionalCalls, returns) &&
         std::ranges::all_of(kEssentialCalls, [&](auto& call) { return allows(filter, call); });
}

}  // namespace mpager::agent

// The system calls that the shim hooks, and the places in a program's code that make them.
#pragma once

#include <linux/futex.h>
#include <linux/userfaultfd.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <algorithm>
#include <cstdint>

#include "userspace/os/arch/machine.hpp"

namespace mpager::protocol {

inline constexpr uint16_t kHookedCalls[] = {
    // Memory
    SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise, SYS_process_madvise, SYS_brk, SYS_ioctl,
    // A process's life
    SYS_fork, SYS_clone, SYS_clone3, SYS_execve, SYS_execveat, SYS_exit_group, SYS_wait4,
    SYS_waitid,
    // What its agent has to follow
    SYS_unshare, SYS_setns, SYS_setuid, SYS_setreuid, SYS_setresuid, SYS_seccomp, SYS_prctl,
    SYS_prlimit64, SYS_setrlimit, SYS_getrlimit,
    // Where the kernel cannot wait for a page
    SYS_rt_sigaction, SYS_futex, SYS_set_tid_address, SYS_set_robust_list, SYS_exit, SYS_pread64,
    SYS_pwrite64};

inline bool is_hooked(uint64_t number) { return std::ranges::count(kHookedCalls, number) > 0; }

// Which argument of a futex call is a word that the kernel writes, or -1.
inline int written_futex_argument(uint64_t operation) {
  switch (operation & FUTEX_CMD_MASK) {
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
    case FUTEX_UNLOCK_PI:
      return 0;
    case FUTEX_WAKE_OP:
    case FUTEX_WAIT_REQUEUE_PI:
    case FUTEX_CMP_REQUEUE_PI:
      return 4;
    default:
      return -1;
  }
}

// Most uses of some hooked calls are nothing to the pager. `argument(index)` gives a value, or
// nothing if it is not known.
template <typename Argument>
bool may_matter(uint64_t number, Argument argument) {
  const auto may_be = [&](int index, auto... wanted) {
    const auto value = argument(index);
    return !value || ((static_cast<uint32_t>(*value) == static_cast<uint32_t>(wanted)) || ...);
  };
  // An offset in /proc/self/mem is an address, and few files are so large.
  constexpr uint64_t kLeastAddress = uint64_t{1} << 39;
  switch (number) {
    case SYS_wait4:
      return may_be(0, -1);
    case SYS_waitid:
      return may_be(0, P_ALL);
    case SYS_ioctl:
      return may_be(1, UFFDIO_REGISTER);
    case SYS_prctl:
      return may_be(0, PR_SET_SECCOMP, PR_SET_CHILD_SUBREAPER, PR_SET_DUMPABLE);
    case SYS_prlimit64:
      return may_be(1, RLIMIT_NOFILE, RLIMIT_CORE);
    case SYS_setrlimit:
    case SYS_getrlimit:
      return may_be(0, RLIMIT_NOFILE, RLIMIT_CORE);
    case SYS_futex:
      return written_futex_argument(argument(1).value_or(FUTEX_LOCK_PI)) >= 0;
    case SYS_pread64:
    case SYS_pwrite64:
      return argument(3).value_or(kLeastAddress) >= kLeastAddress;
    default:
      return true;
  }
}

// The instructions that lead up to a `syscall`. A jump can take the place of the first of them, and
// they can all run elsewhere.
struct CallSite {
  static constexpr uint16_t kAnyCall = UINT16_MAX;

  bool is_inside_jump(uint64_t at) const {
    return at > address && at < address + sizeof(arch::Jump);
  }

  uint64_t address;
  uint64_t call;        // the address of the `syscall`
  uint64_t area_start;  // of the mapping that it lies in
  uint64_t area_end;
  uint16_t number;
  uint8_t bytes;
  uint8_t displacement_at;  // of an operand that is relative to the first instruction, or 0
  bool is_go;
  uint8_t code[27];
};

}  // namespace mpager::protocol

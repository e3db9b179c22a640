#include "userspace/shim/memory_calls.hpp"

#include <sys/shm.h>

#include <algorithm>
#include <cerrno>

#include "userspace/shim/exec_calls.hpp"
#include "userspace/shim/process.hpp"
#include "userspace/shim/system_call.hpp"
#include "userspace/uffd/kernel_abi.hpp"

// Where glibc's sbrk believes the heap ends.
extern "C" __attribute__((visibility("default"))) void* __curbrk;

namespace mpager::shim {

pid_t (*plain_fork)();

namespace {

uint64_t number_of(const void* address) { return reinterpret_cast<uint64_t>(address); }

bool is_pageable(int flags) {
  constexpr int kLeftAlone = MAP_STACK | MAP_GROWSDOWN | MAP_HUGETLB | MAP_LOCKED;
  return (flags & MAP_TYPE) == MAP_PRIVATE && (flags & MAP_ANONYMOUS) != 0 &&
         (flags & kLeftAlone) == 0;
}

bool discards(int advice) {
  return advice == MADV_DONTNEED || advice == kernel::kAdviceDontNeedLocked;
}

// MADV_FREE leaves pages in RAM that the pager no longer counts, and the kernel reports no guard.
bool needs_discard_afterwards(int advice) {
  return advice == MADV_FREE || advice == kernel::kAdviceGuardInstall;
}

bool changes_inheritance(int advice) {
  return advice == MADV_DONTFORK || advice == MADV_DOFORK || advice == MADV_WIPEONFORK ||
         advice == MADV_KEEPONFORK;
}

void widen_advised_range(uint64_t address, uint64_t bytes) {
  heritage.advised_start =
      heritage.advised_end == 0 ? address : std::min(heritage.advised_start, address);
  heritage.advised_end = std::max(heritage.advised_end, address + round_up(bytes));
}

bool may_be_advised(uint64_t address, uint64_t bytes) {
  return address < heritage.advised_end && heritage.advised_start < address + bytes;
}

// The pager hears nothing when an unmanaged mapping goes, so it may still hold that one's advice.
void watch_new_memory(uint64_t address, uint64_t bytes) {
  if (watch(address, bytes) && may_be_advised(address, bytes)) {
    notify(protocol::Kind::kFresh, address, bytes);
  }
}

}  // namespace

void* managed_mmap(void* wanted, size_t bytes, int protection, int flags, int fd, off_t offset) {
  const bool pageable = is_pageable(flags);
  const ChangeLock lock;
  if ((flags & MAP_FIXED) != 0) {
    announce_unmapping(number_of(wanted), bytes);
  }
  // Pages that are filled in before they are watched would escape the budget.
  const long address = sys(SYS_mmap, wanted, bytes, protection,
                           pageable ? flags & ~MAP_POPULATE : flags, fd, offset);
  if (pageable && !failed(address)) {
    watch_new_memory(address, bytes);
  }
  return reinterpret_cast<void*>(with_errno(address));
}

int managed_munmap(void* address, size_t bytes) {
  const ChangeLock lock;
  announce_unmapping(number_of(address), bytes);
  return static_cast<int>(with_errno(sys(SYS_munmap, address, bytes)));
}

void* managed_mremap(void* address, size_t bytes, size_t new_bytes, int flags, void* wanted) {
  const ChangeLock lock;
  const bool has_target = (flags & (MREMAP_FIXED | MREMAP_DONTUNMAP)) != 0;
  announce_unmapping(number_of(address), bytes);
  if ((flags & MREMAP_FIXED) != 0) {
    announce_unmapping(number_of(wanted), new_bytes);
  }
  const long moved =
      sys(SYS_mremap, address, bytes, new_bytes, flags, has_target ? wanted : nullptr);
  if (!failed(moved) &&
      (may_be_advised(number_of(address), bytes) || may_be_advised(moved, new_bytes))) {
    widen_advised_range(moved, new_bytes);
    if (round_up(new_bytes) > round_up(bytes)) {
      notify(protocol::Kind::kGrown, moved + round_up(bytes), new_bytes - round_up(bytes));
    }
  }
  return reinterpret_cast<void*>(with_errno(moved));
}

int managed_madvise(void* address, size_t bytes, int advice) {
  if (!discards(advice) && !needs_discard_afterwards(advice) && !changes_inheritance(advice) &&
      advice != kernel::kAdviceGuardRemove) {
    return static_cast<int>(with_errno(sys(SYS_madvise, address, bytes, advice)));
  }
  const ChangeLock lock;
  if (changes_inheritance(advice)) {
    // An empty notice returns once the pager has looked at the maps of an earlier raw fork.
    notify(protocol::Kind::kAdvice, 0, 0, advice);
  } else if (advice == kernel::kAdviceGuardInstall) {
    notify(protocol::Kind::kGuard, number_of(address), bytes, advice);
  }
  const long result = sys(SYS_madvise, address, bytes, advice);
  // ENOMEM means that the range has holes, and that the rest of it took the advice.
  if (result == 0 || result == -ENOMEM) {
    if (needs_discard_afterwards(advice)) {
      sys(SYS_madvise, address, bytes, MADV_DONTNEED);
    } else if (changes_inheritance(advice)) {
      widen_advised_range(number_of(address), bytes);
      notify(protocol::Kind::kAdvice, number_of(address), bytes, advice);
    } else if (advice == kernel::kAdviceGuardRemove) {
      notify(protocol::Kind::kGuard, number_of(address), bytes, advice);
    }
  }
  return static_cast<int>(with_errno(result));
}

// The kernel does not report what SHM_REMAP replaces, but it does report what mremap replaces.
void* managed_shmat(int segment, const void* wanted, int flags) {
  const uint64_t target =
      number_of(wanted) & ((flags & SHM_RND) != 0 ? ~(kPage - 1) : ~uint64_t{0});
  if (shmid_ds details{}; (flags & SHM_REMAP) != 0 && target != 0 &&
                          sys(SYS_shmctl, segment, IPC_STAT, &details) == 0) {
    if (const long first = sys(SYS_shmat, segment, 0, flags & ~SHM_REMAP); !failed(first)) {
      void* const moved =
          managed_mremap(reinterpret_cast<void*>(first), details.shm_segsz, details.shm_segsz,
                         MREMAP_MAYMOVE | MREMAP_FIXED, reinterpret_cast<void*>(target));
      if (moved != MAP_FAILED) {
        return moved;
      }
      sys(SYS_shmdt, first);
    }
  }
  return reinterpret_cast<void*>(with_errno(sys(SYS_shmat, segment, wanted, flags)));
}

int managed_brk(void* wanted) {
  const ChangeLock lock;
  const auto old_end = static_cast<uint64_t>(sys(SYS_brk, 0));
  if (wanted != nullptr && number_of(wanted) < old_end) {
    announce_unmapping(round_up(number_of(wanted)),
                       round_up(old_end) - round_up(number_of(wanted)));
  }
  const auto new_end = static_cast<uint64_t>(sys(SYS_brk, wanted));
  __curbrk = reinterpret_cast<void*>(new_end);
  if (round_up(new_end) > round_up(old_end)) {
    watch_new_memory(round_up(old_end), round_up(new_end) - round_up(old_end));
  }
  return static_cast<int>(with_errno(new_end < number_of(wanted) ? -ENOMEM : 0));
}

long managed_syscall(long number, long a, long b, long c, long d, long e, long f) {
  auto* const address = reinterpret_cast<void*>(a);
  switch (number) {
    case SYS_mmap:
      return reinterpret_cast<long>(managed_mmap(address, b, static_cast<int>(c),
                                                 static_cast<int>(d), static_cast<int>(e), f));
    case SYS_munmap:
      return managed_munmap(address, b);
    case SYS_mremap:
      return reinterpret_cast<long>(
          managed_mremap(address, b, c, static_cast<int>(d), reinterpret_cast<void*>(e)));
    case SYS_madvise:
      return managed_madvise(address, b, static_cast<int>(c));
    case SYS_shmat:
      return reinterpret_cast<long>(
          managed_shmat(static_cast<int>(a), reinterpret_cast<void*>(b), static_cast<int>(c)));
    case SYS_execve:
      return managed_execve(static_cast<char*>(address), reinterpret_cast<char**>(b),
                            reinterpret_cast<char**>(c));
    case SYS_execveat:
      return managed_execveat(static_cast<int>(a), reinterpret_cast<char*>(b),
                              reinterpret_cast<char**>(c), reinterpret_cast<char**>(d),
                              static_cast<int>(e));
    case SYS_exit:
      prepare_thread_exit();
      break;
    case SYS_unshare:
    case SYS_setns:
      return change_namespace(number, a, b);
    default:
      break;
  }
  const auto call = [&] { return with_errno(call_kernel(number, a, b, c, d, e, f)); };
  if (number == SYS_fork || (number == SYS_clone && is_plain_fork(a) && b == 0)) {
    const ChangeLock lock;
    return fork_under_lock(call);
  }
  return call();
}

void prepare_thread_exit() {
  if (heritage.process->pid != sys(SYS_gettid)) {
    return;
  }
  const ChangeLock lock;
  detach();
  // This changes nothing, and fails if there are other threads.
  if (sys(SYS_unshare, CLONE_THREAD) == -EINVAL) {
    attach();
  }
}

int change_namespace(long number, long first, long second) {
  if (heritage.process == nullptr) {
    return static_cast<int>(with_errno(sys(number, first, second)));
  }
  const ChangeLock lock;
  detach();
  const long result = sys(number, first, second);
  attach();
  return static_cast<int>(with_errno(result));
}

pid_t managed_fork() {
  const ChangeLock lock;
  return static_cast<pid_t>(fork_under_lock(plain_fork));
}

void prepare_fork() {
  const ChangeLock lock;
  notify(protocol::Kind::kAboutToFork, 0, 0, heritage.advised_end);
}

void resume_in_parent() {
  const ChangeLock lock;
  notify(protocol::Kind::kNotForking, 0, 0);
}

void resume_in_child() {
  const ChangeLock lock;
  attach();
}

}  // namespace mpager::shim

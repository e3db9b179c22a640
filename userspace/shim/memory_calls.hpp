// What runs in place of the C library's functions of the same names.
#pragma once

#include <sched.h>
#include <sys/types.h>

#include <cstddef>

#include "userspace/shim/process.hpp"

namespace mpager::shim {

void* managed_mmap(void* wanted, size_t bytes, int protection, int flags, int fd, off_t offset);
int managed_munmap(void* address, size_t bytes);
void* managed_mremap(void* address, size_t bytes, size_t new_bytes, int flags, void* wanted);
int managed_madvise(void* address, size_t bytes, int advice);
void* managed_shmat(int segment, const void* wanted, int flags);
int managed_brk(void* wanted);
// Some allocators make the calls above through `syscall`.
long managed_syscall(long number, long a, long b, long c, long d, long e, long f);
pid_t managed_fork();
// Comes before the plain exit call, which ends one thread and would leave the agent running.
void prepare_thread_exit();
// For unshare and setns.
int change_namespace(long number, long first, long second = 0);

// Whether a clone's child is a process like that of fork, in which an agent can start.
inline bool is_plain_fork(uint64_t flags) {
  return (flags & ~uint64_t{CSIGNAL | CLONE_PARENT | CLONE_PARENT_SETTID | CLONE_CHILD_SETTID |
                            CLONE_CHILD_CLEARTID | CLONE_PIDFD}) == 0;
}

// Needs the change lock. `fork` answers as the C library's does.
template <typename Fork>
long fork_under_lock(Fork fork) {
  notify(protocol::Kind::kAboutToFork, 0, 0, heritage.advised_end);
  const long child = fork();
  if (child == 0) {
    attach();
  } else if (child < 0) {
    notify(protocol::Kind::kNotForking, 0, 0);
  }
  return child;
}

// For a C library whose fork cannot be redirected.
void prepare_fork();
void resume_in_parent();
void resume_in_child();

extern pid_t (*plain_fork)();

}  // namespace mpager::shim

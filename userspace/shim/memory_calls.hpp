// What runs in place of the C library's functions of the same names.
#pragma once

#include <sys/types.h>

#include <cstddef>

namespace mpager::shim {

void* managed_mmap(void* wanted, size_t bytes, int protection, int flags, int fd, off_t offset);
int managed_munmap(void* address, size_t bytes);
void* managed_mremap(void* address, size_t bytes, size_t new_bytes, int flags, void* wanted);
int managed_madvise(void* address, size_t bytes, int advice);
int managed_brk(void* wanted);
// Some allocators make the calls above through `syscall`.
long managed_syscall(long number, long a, long b, long c, long d, long e, long f);
pid_t managed_fork();

// For a C library whose fork cannot be redirected.
void prepare_fork();
void resume_in_parent();
void resume_in_child();

extern pid_t (*plain_fork)();

}  // namespace mpager::shim

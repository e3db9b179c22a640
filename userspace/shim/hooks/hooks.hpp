// What runs in place of system calls that the program makes through the C library. Each returns
// the result, or minus the errno.
#pragma once

#include <sys/resource.h>
#include <sys/types.h>
#include <sys/uio.h>

#include "userspace/shim/link/state.hpp"

namespace mpager::shim {

// memory.cpp
long managed_mmap(uint64_t wanted, size_t bytes, int protection, int flags, int fd, off_t offset);
long managed_munmap(uint64_t address, size_t bytes);
long managed_mremap(uint64_t address, size_t bytes, size_t new_bytes, int flags, uint64_t wanted);
long managed_madvise(uint64_t address, size_t bytes, int advice);
long managed_process_madvise(int process, const iovec* ranges, size_t count, int advice, int flags);
long managed_brk(uint64_t wanted);
long managed_ioctl(int fd, unsigned long request, void* argument);

// fork.cpp
extern pid_t (*plain_fork)();
pid_t managed_fork();  // this one answers as the C library does
void start_child();
long managed_clone(long number, long a, long b, long c, long d, long e);
long managed_unshare(int flags);
long managed_setns(int fd, int type);
[[noreturn]] long managed_exit(int status);

// exec.cpp. They put back the two variables that keep a program under the pager, which
// `env -i` and the like would drop. A program opts out by passing an empty protocol::kVariable.
extern const char* shim_path;
// Null unless the entry sets that variable.
const char* value_of(const char* entry, const char* name);
long managed_execve(const char* path, char* const* arguments, char* const* environment);
long managed_execveat(int folder, const char* path, char* const* arguments,
                      char* const* environment, int flags);
long managed_fexecve(int file, char* const* arguments, char* const* environment);

// seccomp.cpp
long managed_seccomp(unsigned operation, unsigned flags, const void* argument);
long managed_prctl(int option, long a, long b, long c, long d);

// limits.cpp
long managed_prlimit(pid_t pid, int resource, const rlimit* wanted, rlimit* old);
long managed_setrlimit(int resource, const rlimit* wanted);
long managed_getrlimit(int resource, rlimit* limit);
void apply_descriptor_limit();

// futex.cpp
long managed_futex(long word, int operation, long value, long limit, long other_word, long mask);

// core_dumps.cpp
void prepare_core_dumps();
void give_up_core_dumps();

}  // namespace mpager::shim

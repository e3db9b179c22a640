// What runs in place of the program's system calls. Each returns the result, or minus the errno.
#pragma once

#include <sys/resource.h>
#include <sys/types.h>
#include <sys/uio.h>
#include <sys/wait.h>

#include <optional>
#include <string_view>

#include "userspace/os/arch/trapped_call.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {

// Without a result, the program makes the call itself.
using Answer = std::optional<long>;
inline constexpr Answer kLetBy;

inline long make_call(const arch::TrappedCall& call) {
  const auto& [a, b, c, d, e, f] = call.arguments;
  return call_kernel(call.number, a, b, c, d, e, f);
}

// memory.cpp
long managed_mmap(uint64_t wanted, size_t bytes, int protection, int flags, int fd, off_t offset);
long managed_munmap(uint64_t address, size_t bytes);
long managed_mremap(uint64_t address, size_t bytes, size_t new_bytes, int flags, uint64_t wanted);
Answer managed_madvise(uint64_t address, size_t bytes, int advice);
long managed_process_madvise(int process, const iovec* ranges, size_t count, int advice, int flags);
long managed_brk(uint64_t wanted);
long managed_ioctl(int fd, unsigned long request, void* argument);

// fork.cpp
Answer managed_clone(arch::TrappedCall& call);
long managed_unshare(int flags);
long managed_setns(int fd, int type);
long managed_change_of_user(const arch::TrappedCall& call);
Answer before_exit_group();

// exec.cpp. They put back the two variables that keep a program under the pager, which
// `env -i` and the like would drop. A program opts out by passing an empty protocol::kVariable.
extern const char* shim_path;
// Null unless the entry sets that variable.
const char* value_of(std::string_view entry, std::string_view name);
long managed_execve(const char* path, char* const* arguments, char* const* environment);
long managed_execveat(int folder, const char* path, char* const* arguments,
                      char* const* environment, int flags);

// seccomp.cpp
long managed_seccomp(unsigned operation, unsigned flags, const void* argument);
long managed_prctl(int option, long a, long b, long c, long d);

// limits.cpp
long managed_prlimit(pid_t pid, int resource, const rlimit* wanted, rlimit* old);
Answer managed_setrlimit(int resource, const rlimit* wanted);
Answer managed_getrlimit(int resource, rlimit* limit);
void apply_descriptor_limit();

// futex.cpp
long managed_futex(const arch::TrappedCall& call);
Answer before_naming_word(uint64_t word);
Answer before_naming_exit_word(uint64_t word);
Answer before_thread_exit();

// wait.cpp
Answer managed_wait4(pid_t wanted, int* status, int options, rusage* usage);
Answer managed_waitid(idtype_t kind, id_t wanted, siginfo_t* details, int options, rusage* usage);

// proc_mem.cpp
long managed_transfer_at(const arch::TrappedCall& call);

// core_dumps.cpp
struct SignalAction;
extern bool has_stood_in_for_core_dumps;
long managed_sigaction(int signal, const SignalAction* wanted, SignalAction* old,
                       size_t mask_bytes);
void prepare_core_dumps();
void give_up_core_dumps();

}  // namespace mpager::shim

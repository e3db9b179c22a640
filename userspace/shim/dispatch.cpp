// Gives each redirected system call to its hook.
#include "userspace/shim/dispatch.hpp"

#include <utility>

#include "userspace/shim/calls/redirect.hpp"
#include "userspace/shim/calls/spare_stack.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

extern "C" {
[[gnu::used]] bool mpager_is_hooked[512];
[[gnu::used]] void mpager_dispatch(mpager::arch::TrappedCall& call);
[[gnu::used]] void mpager_dispatch_for_go(mpager::arch::TrappedCall& call);
}

MPAGER_CALL_ENTRY(mpager_call_entry, mpager_is_hooked, mpager_dispatch);
MPAGER_CALL_ENTRY(mpager_call_entry_for_go, mpager_is_hooked, mpager_dispatch_for_go);

namespace mpager::shim {
namespace {

using arch::TrappedCall;

// The kernel refuses to unmap this address.
constexpr long kGreeting = 0x6d70'6167'6573;

template <typename Result, typename... Arguments>
Result call_with(Result (*hook)(Arguments...), const TrappedCall& call) {
  return [&]<size_t... kIndex>(std::index_sequence<kIndex...>) {
    return hook((Arguments)call.arguments[kIndex]...);
  }
  (std::index_sequence_for<Arguments...>());
}

Answer run_hook(TrappedCall& call) {
  switch (call.number) {
    // clang-format off
    case SYS_mmap:            return call_with(managed_mmap, call);
    case SYS_munmap:          return call_with(managed_munmap, call);
    case SYS_mremap:          return call_with(managed_mremap, call);
    case SYS_madvise:         return call_with(managed_madvise, call);
    case SYS_process_madvise: return call_with(managed_process_madvise, call);
    case SYS_brk:             return call_with(managed_brk, call);
    case SYS_ioctl:           return call_with(managed_ioctl, call);
    case SYS_fork:
    case SYS_clone:
    case SYS_clone3:          return managed_clone(call);
    case SYS_execve:          return call_with(managed_execve, call);
    case SYS_execveat:        return call_with(managed_execveat, call);
    case SYS_exit_group:      return before_exit_group();
    case SYS_wait4:           return call_with(managed_wait4, call);
    case SYS_waitid:          return call_with(managed_waitid, call);
    case SYS_unshare:         return call_with(managed_unshare, call);
    case SYS_setns:           return call_with(managed_setns, call);
    case SYS_setuid:
    case SYS_setreuid:
    case SYS_setresuid:       return managed_change_of_user(call);
    case SYS_seccomp:         return call_with(managed_seccomp, call);
    case SYS_prctl:           return call_with(managed_prctl, call);
    case SYS_prlimit64:       return call_with(managed_prlimit, call);
    case SYS_setrlimit:       return call_with(managed_setrlimit, call);
    case SYS_getrlimit:       return call_with(managed_getrlimit, call);
    case SYS_rt_sigaction:    return call_with(managed_sigaction, call);
    case SYS_futex:           return managed_futex(call);
    case SYS_set_tid_address: return call_with(before_naming_exit_word, call);
    case SYS_set_robust_list: return call_with(before_naming_word, call);
    case SYS_exit:            return before_thread_exit();
    case SYS_pread64:
    case SYS_pwrite64:        return managed_transfer_at(call);
    default:                  return kLetBy;
      // clang-format on
  }
}

void answer(void* argument) {
  TrappedCall& call = *static_cast<TrappedCall*>(argument);
  if (call.number == SYS_munmap && call.arguments[0] == kGreeting) {
    call.answer(kGreeting);
  } else if (const Answer result = run_hook(call)) {
    call.answer(*result);
  }
}

bool is_exec(const TrappedCall& call) {
  return call.number == SYS_execve || call.number == SYS_execveat;
}

// A thread that unmaps its own stack could not return from a hook.
bool needs_hook(const TrappedCall& call) {
  const auto argument = [&](int index) { return std::optional<uint64_t>(call.arguments[index]); };
  if (call.number == SYS_rt_sigaction) {
    return has_stood_in_for_core_dumps;
  }
  return (is_under_pager() || is_exec(call)) && protocol::may_matter(call.number, argument) &&
         !(call.number == SYS_munmap && number_of(&call) - *argument(0) < *argument(1));
}

// musl's posix_spawn gives its child hardly any stack. Elsewhere a spare one would be too small for
// the program's signal handlers, or hide from the kernel that one of them is running.
bool needs_spare_stack(const TrappedCall& call) {
  return is_exec(call) && !is_loaded_by_glibc() && is_under_pager() && !is_confined() &&
         sys(SYS_getpid) != own_agent().pid;
}

}  // namespace

void enable_hooks() {
  for (const uint16_t number : protocol::kHookedCalls) {
    mpager_is_hooked[number] = true;
  }
}

bool is_hooked_by_other_shim() { return sys(SYS_munmap, kGreeting, 0) == kGreeting; }

}  // namespace mpager::shim

using namespace mpager::shim;

void mpager_dispatch(TrappedCall& call) {
  if (needs_hook(call) && !(needs_spare_stack(call) && call_on_spare_stack(answer, &call))) {
    answer(&call);
  }
}

// Go's stacks are too small for a hook, and its signal handlers have stacks of their own.
void mpager_dispatch_for_go(TrappedCall& call) {
  if (needs_hook(call)) {
    call_on_spare_stack(answer, &call);
  }
}

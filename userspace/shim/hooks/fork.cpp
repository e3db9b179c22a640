// A process's birth and end, and changes of its identity and namespaces.
#include <linux/sched.h>
#include <sched.h>

#include <utility>

#include "userspace/protocol/pager_socket.hpp"
#include "userspace/shim/hooks/hooks.hpp"

namespace mpager::shim {
namespace {

// The pager's socket has no name in another network namespace. So a process connects before it
// enters one, and then hands the pager a socket of that namespace to listen on.
class NamespaceEntry {
 public:
  explicit NamespaceEntry(uint64_t flags)
      : flags_(flags),
        pager_((flags & CLONE_NEWNET) != 0 && !is_confined() ? inherited.socket_name : nullptr,
               inherited.secret) {}

  // The pager knows who connected, which after a clone is the parent, who stays outside.
  void arrive(bool is_child) {
    inherited.is_below_reaper |= (flags_ & CLONE_NEWPID) != 0;
    if (!pager_.is_open()) {
      return;
    }
    const long listener = protocol::open_socket();
    pager_.ask({.kind = protocol::Kind::kListener, .value = is_child ? 0U : 1U}, listener);
    sys(SYS_close, listener);
    pager_.close();
  }

 private:
  uint64_t flags_;
  protocol::PagerSocket pager_;
};

// Whether a clone's child is a process like that of fork, in which an agent can start.
bool is_like_fork(uint64_t flags) {
  return (flags & (CLONE_VM | CLONE_SETTLS)) == 0 &&
         (flags & (CLONE_FILES | CLONE_NEWNET)) != (CLONE_FILES | CLONE_NEWNET);
}

long fork_under_lock(const arch::TrappedCall& call, uint64_t flags) {
  NamespaceEntry entry(flags);
  const ChangeLock lock;
  end_youth();
  const bool may_get_agent = !inherited.is_confined;
  call_pager(protocol::Call::kPrepareFork, 0, 0, may_get_agent ? 1 : 0);
  const long child = make_call(call);
  if (child == 0) {
    entry.arrive(true);
    if (attach() && own_agent().pid == 1) {
      give_up_core_dumps();
    }
  }
  return child;
}

long change_namespace(uint64_t flags, long number, long first, long second) {
  NamespaceEntry entry(flags);
  long result = sys(number, first, second);
  // These two are refused while anyone shares the memory.
  const bool is_refused = result == -EUSERS || (result == -EINVAL && (flags & CLONE_VM) != 0);
  const bool has_dismissed = is_refused && !is_confined() && dismiss_agent();
  if (has_dismissed) {
    result = sys(number, first, second);
  }
  if (result == 0) {
    entry.arrive(false);
  }
  if (has_dismissed) {
    recall_agent();
  }
  return result;
}

}  // namespace

Answer managed_clone(arch::TrappedCall& call) {
  if (call.number == SYS_fork) {
    return fork_under_lock(call, 0);
  }
  if (call.number == SYS_clone3) {
    const auto* details = reinterpret_cast<const clone_args*>(call.arguments[0]);
    return details == nullptr || call.arguments[1] < CLONE_ARGS_SIZE_VER0 || details->stack != 0 ||
                   !is_like_fork(details->flags)
               ? kLetBy
               : fork_under_lock(call, details->flags);
  }
  const auto flags = static_cast<uint32_t>(call.arguments[0]);
  if (!is_like_fork(flags)) {
    // A C library's thread has storage of its own, and its word is seen to in other ways.
    return (flags & (CLONE_CHILD_CLEARTID | CLONE_SETTLS)) == CLONE_CHILD_CLEARTID
               ? before_naming_word(call.arguments[3])
               : kLetBy;
  }
  // The child moves to its stack as it leaves the shim.
  const uint64_t stack = std::exchange(call.arguments[1], 0);
  const long child = fork_under_lock(call, flags);
  call.arguments[1] = static_cast<long>(stack);
  call.stack = child == 0 && stack != 0 ? stack : call.stack;
  return child;
}

long managed_unshare(int flags) { return change_namespace(flags, SYS_unshare, flags, 0); }

long managed_setns(int fd, int type) {
  return change_namespace(type == 0 ? CLONE_NEWNET | CLONE_NEWPID : type, SYS_setns, fd, type);
}

// An agent never has more privilege than its program. Each thread makes this call in its turn.
long managed_change_of_user(const arch::TrappedCall& call) {
  if (is_confined()) {
    return make_call(call);
  }
  const long before = sys(SYS_getuid);
  const long result = make_call(call);
  const long after = sys(SYS_getuid);
  std::atomic<long>& last_user = inherited.process->last_user;
  if (after != before && last_user.exchange(after + 1) != after + 1) {
    dismiss_agent() ? recall_agent() : last_user.store(0);
  }
  return result;
}

// Or else the memory, and the files in it, would outlast the parent's wait.
Answer before_exit_group() {
  dismiss_agent(true);
  return kLetBy;
}

}  // namespace mpager::shim

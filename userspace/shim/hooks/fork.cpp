// A process's birth and end, and changes of its identity and namespaces.
#include <linux/sched.h>
#include <sched.h>
#include <unistd.h>

#include <cstdarg>

#include "userspace/protocol/pager_socket.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

// The C library's clone, which the shim's own hides.
EXPORTED int __clone(int (*body)(void*), void* stack, int flags, void* argument, ...);

namespace mpager::shim {

pid_t (*plain_fork)();

namespace {

EARLY_BOUND Original<pid_t> original_fork("_Fork");
EARLY_BOUND Original<int, uid_t> plain_setuid("setuid");
EARLY_BOUND Original<int, uid_t, uid_t> plain_setreuid("setreuid");
EARLY_BOUND Original<int, uid_t, uid_t, uid_t> plain_setresuid("setresuid");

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
    if (pager_.send({.kind = protocol::Kind::kListener, .value = is_child ? 0U : 1U}, listener)) {
      pager_.receive();
    }
    sys(SYS_close, listener);
    pager_.close();
  }

 private:
  uint64_t flags_;
  protocol::PagerSocket pager_;
};

// Whether a clone's child is a process like that of fork, in which an agent can start.
bool is_like_fork(uint64_t flags) {
  return is_under_pager() && (flags & (CLONE_VM | CLONE_SETTLS)) == 0 &&
         (flags & (CLONE_FILES | CLONE_NEWNET)) != (CLONE_FILES | CLONE_NEWNET);
}

template <typename Fork>
long fork_under_lock(NamespaceEntry& entry, Fork fork) {
  const ChangeLock lock;
  end_youth();
  const bool may_get_agent = !inherited.is_confined;
  call_pager(protocol::Call::kPrepareFork, 0, 0, may_get_agent ? 1 : 0);
  const long child = fork();
  if (child == 0) {
    entry.arrive(true);
    start_child();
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

// An agent never has more privilege than its program.
template <typename... Ids>
int change_user(Original<int, Ids...>& plain, Ids... ids) {
  const bool may_replace = is_under_pager() && !is_confined();
  const long before = may_replace ? sys(SYS_getuid) : 0;
  const int result = plain(ids...);
  if (may_replace && sys(SYS_getuid) != before && dismiss_agent()) {
    recall_agent();
  }
  return result;
}

struct Child {
  int (*body)(void*);
  void* argument;
  NamespaceEntry* entry;
};

int run_child(void* argument) {
  const Child& child = *static_cast<Child*>(argument);
  child.entry->arrive(true);
  start_child();
  return child.body(child.argument);
}

}  // namespace

void start_child() {
  if (attach() && own_agent().pid == 1) {
    give_up_core_dumps();
  }
}

pid_t managed_fork() {
  NamespaceEntry none(0);
  return static_cast<pid_t>(fork_under_lock(none, plain_fork));
}

long managed_clone(long number, long a, long b, long c, long d, long e) {
  const auto call = [&] { return call_kernel(number, a, b, c, d, e); };
  const auto* details = reinterpret_cast<const clone_args*>(a);
  if (number == SYS_clone3 && (details == nullptr || b < CLONE_ARGS_SIZE_VER0)) {
    return call();
  }
  const uint64_t flags = number == SYS_clone3 ? details->flags : number == SYS_clone ? a : 0;
  const uint64_t stack = number == SYS_clone3 ? details->stack : number == SYS_clone ? b : 0;
  if (stack != 0 || !is_like_fork(flags)) {
    return call();
  }
  NamespaceEntry entry(flags);
  return fork_under_lock(entry, call);
}

long managed_unshare(int flags) { return change_namespace(flags, SYS_unshare, flags, 0); }

long managed_setns(int fd, int type) {
  return change_namespace(type == 0 ? CLONE_NEWNET | CLONE_NEWPID : type, SYS_setns, fd, type);
}

// Or else the memory, and the files in it, would outlast the parent's wait.
long managed_exit(int status) {
  dismiss_agent();
  while (true) {
    sys(SYS_exit_group, status);
    sys(SYS_exit, status);
  }
}

}  // namespace mpager::shim

using namespace mpager::shim;

EXPORTED int clone(int (*body)(void*), void* stack, int flags, void* argument, ...) noexcept {
  va_list rest;
  va_start(rest, argument);
  void* const parent_tid = va_arg(rest, void*);
  void* const thread_storage = va_arg(rest, void*);
  void* const child_tid = va_arg(rest, void*);
  va_end(rest);
  if (body == nullptr || !is_like_fork(flags)) {
    if (is_under_pager() && (flags & CLONE_CHILD_CLEARTID) != 0) {
      pin_page(number_of(child_tid));
    }
    return __clone(body, stack, flags, argument, parent_tid, thread_storage, child_tid);
  }
  NamespaceEntry entry(static_cast<unsigned>(flags));
  Child child{body, argument, &entry};
  return static_cast<int>(fork_under_lock(entry, [&] {
    return __clone(run_child, stack, flags, &child, parent_tid, thread_storage, child_tid);
  }));
}

EXPORTED pid_t _Fork() noexcept { return plain_fork != nullptr ? managed_fork() : original_fork(); }

EXPORTED int setuid(uid_t user) noexcept { return change_user(plain_setuid, user); }
EXPORTED int setreuid(uid_t real, uid_t effective) noexcept {
  return change_user(plain_setreuid, real, effective);
}
EXPORTED int setresuid(uid_t real, uid_t effective, uid_t saved) noexcept {
  return change_user(plain_setresuid, real, effective, saved);
}

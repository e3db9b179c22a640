// Forks that skip the C library's fork, whose children would otherwise start without an agent.
#include <sched.h>
#include <unistd.h>

#include <cstdarg>

#include "userspace/shim/interposing.hpp"
#include "userspace/shim/memory_calls.hpp"
#include "userspace/shim/process.hpp"

namespace {

using namespace mpager::shim;

struct Child {
  int (*body)(void*);
  void* argument;
  const ChangeLock* lock;
};

int run_child(void* argument) {
  const Child& child = *static_cast<Child*>(argument);
  attach();
  child.lock->restore_signals();
  const int status = child.body(child.argument);
  prepare_thread_exit();
  return status;
}

}  // namespace

EXPORTED int clone(int (*body)(void*), void* stack, int flags, void* argument, ...) noexcept {
  va_list rest;
  va_start(rest, argument);
  void* const parent_tid = va_arg(rest, void*);
  void* const thread_storage = va_arg(rest, void*);
  void* const child_tid = va_arg(rest, void*);
  va_end(rest);
  if (heritage.process == nullptr || body == nullptr || !is_plain_fork(flags)) {
    return __clone(body, stack, flags, argument, parent_tid, thread_storage, child_tid);
  }
  const ChangeLock lock;
  Child child{body, argument, &lock};
  return static_cast<int>(fork_under_lock([&] {
    return __clone(run_child, stack, flags, &child, parent_tid, thread_storage, child_tid);
  }));
}

EXPORTED pid_t _Fork() noexcept {
  return plain_fork != nullptr ? managed_fork() : call_library("_Fork");
}

// The kernel cannot wait for the pager when it writes to a futex, or reads the robust mutexes of a
// thread that is ending. So the pages of such words stay mapped for as long as that can happen.
#include <pthread.h>

#include "userspace/os/arch/machine.hpp"
#include "userspace/shim/hooks/hooks.hpp"
#include "userspace/shim/libc/interposing.hpp"

namespace mpager::shim {
namespace {

bool is_used_by_kernel(const pthread_mutex_t* mutex) {
  constexpr int kRobust = 16;
  constexpr int kInheritsPriority = 32;
  return (__atomic_load_n(&mutex->__data.__kind, __ATOMIC_RELAXED) &
          (kRobust | kInheritsPriority)) != 0 &&
         is_under_pager();
}

template <typename Visit>
void for_each_page(const pthread_mutex_t* mutex, Visit visit) {
  visit(number_of(mutex));
  if (number_of(mutex) % kPage + sizeof *mutex > kPage) {
    visit(number_of(mutex + 1) - 1);
  }
}

template <typename... Rest>
[[gnu::noinline]] int lock_held(Original<int, pthread_mutex_t*, Rest...>& plain,
                                pthread_mutex_t* mutex, Rest... rest) {
  for_each_page(mutex, hold);
  for_each_page(mutex, arch::touch);
  const int result = plain(mutex, rest...);
  // After EOWNERDEAD, the hold of the dead owner serves.
  if (result != 0) {
    for_each_page(mutex, release);
  }
  return result;
}

template <typename... Rest>
int lock(Original<int, pthread_mutex_t*, Rest...>& plain, pthread_mutex_t* mutex, Rest... rest) {
  return is_used_by_kernel(mutex) ? lock_held(plain, mutex, rest...) : plain(mutex, rest...);
}

EARLY_BOUND Original<int, pthread_mutex_t*> plain_lock("pthread_mutex_lock");
EARLY_BOUND Original<int, pthread_mutex_t*> plain_trylock("pthread_mutex_trylock");
EARLY_BOUND Original<int, pthread_mutex_t*, const timespec*> plain_timedlock(
    "pthread_mutex_timedlock");
EARLY_BOUND Original<int, pthread_mutex_t*, clockid_t, const timespec*> plain_clocklock(
    "pthread_mutex_clocklock");
EARLY_BOUND Original<int, pthread_mutex_t*> plain_unlock("pthread_mutex_unlock");
EARLY_BOUND Original<int, pthread_attr_t*, void*, size_t> plain_setstack("pthread_attr_setstack");

[[gnu::noinline]] int unlock_held(pthread_mutex_t* mutex) {
  const int result = plain_unlock(mutex);
  if (result == 0) {
    for_each_page(mutex, release);
  }
  return result;
}

}  // namespace

long managed_futex(long word, int operation, long value, long limit, long other_word, long mask) {
  const auto call = [&] { return sys(SYS_futex, word, operation, value, limit, other_word, mask); };
  uint64_t written = 0;
  switch (operation & FUTEX_CMD_MASK) {
    case FUTEX_LOCK_PI:
    case FUTEX_LOCK_PI2:
    case FUTEX_TRYLOCK_PI:
    case FUTEX_UNLOCK_PI:
      written = word;
      break;
    case FUTEX_WAKE_OP:
    case FUTEX_WAIT_REQUEUE_PI:
    case FUTEX_CMP_REQUEUE_PI:
      written = other_word;
      break;
    default:
      return call();
  }
  hold(written);
  long result = call();
  if (result == -EFAULT && call_pager(protocol::Call::kBringIn, written, 0, 1) != 0) {
    result = call();
  }
  release(written);
  return result;
}

}  // namespace mpager::shim

using namespace mpager::shim;

// The C library keeps the thread's block, with the word that is joined on, at the top of the stack.
EXPORTED int pthread_attr_setstack(pthread_attr_t* attributes, void* stack, size_t bytes) noexcept {
  const int result = plain_setstack(attributes, stack, bytes);
  if (result == 0 && is_under_pager()) {
    const uint64_t end = number_of(stack) + bytes;
    pin_page(end - 1);
    if (end % kPage != 0) {
      pin_page(end - kPage);
    }
  }
  return result;
}

EXPORTED int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept { return lock(plain_lock, mutex); }
EXPORTED int pthread_mutex_trylock(pthread_mutex_t* mutex) noexcept {
  return lock(plain_trylock, mutex);
}
EXPORTED int pthread_mutex_timedlock(pthread_mutex_t* mutex, const timespec* limit) noexcept {
  return lock(plain_timedlock, mutex, limit);
}
EXPORTED int pthread_mutex_clocklock(pthread_mutex_t* mutex, clockid_t clock,
                                     const timespec* limit) noexcept {
  return lock(plain_clocklock, mutex, clock, limit);
}
EXPORTED int pthread_mutex_unlock(pthread_mutex_t* mutex) noexcept {
  return is_used_by_kernel(mutex) ? unlock_held(mutex) : plain_unlock(mutex);
}

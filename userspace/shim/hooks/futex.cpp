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
         is_loaded_by_glibc() && is_under_pager();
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

constinit Original<int, pthread_mutex_t*> plain_lock("pthread_mutex_lock");
constinit Original<int, pthread_mutex_t*> plain_trylock("pthread_mutex_trylock");
constinit Original<int, pthread_mutex_t*, const timespec*> plain_timedlock(
    "pthread_mutex_timedlock");
constinit Original<int, pthread_mutex_t*, clockid_t, const timespec*> plain_clocklock(
    "pthread_mutex_clocklock");
constinit Original<int, pthread_mutex_t*> plain_unlock("pthread_mutex_unlock");
constinit Original<int, pthread_attr_t*, void*, size_t> plain_setstack("pthread_attr_setstack");

[[gnu::noinline]] int unlock_held(pthread_mutex_t* mutex) {
  const int result = plain_unlock(mutex);
  if (result == 0) {
    for_each_page(mutex, release);
  }
  return result;
}

}  // namespace

long managed_futex(const arch::TrappedCall& call) {
  const uint64_t written = call.arguments[protocol::written_futex_argument(call.arguments[1])];
  hold(written);
  long result = make_call(call);
  if (result == -EFAULT && call_pager(protocol::Call::kBringIn, written, 0, 1) != 0) {
    result = make_call(call);
  }
  release(written);
  return result;
}

Answer before_naming_word(uint64_t word) {
  const protocol::Mailbox* const mailbox = own_mailbox();
  if (word != 0 &&
      (mailbox == nullptr || word - mailbox->thread_block >= protocol::kThreadBlockBytes)) {
    pin_page(word);
  }
  return kLetBy;
}

// A C library does this first of all, and a pin would cost every exec several calls.
Answer before_naming_exit_word(uint64_t word) {
  const protocol::Mailbox* const mailbox = own_mailbox();
  if (mailbox != nullptr && mailbox->thread_block == 0 && !inherited.is_confined) {
    hold_thread_block(word);
  }
  return before_naming_word(word);
}

// Only where glibc's functions are not hidden. The list may be damaged, so the kernel reads each
// entry first.
Answer before_thread_exit() {
  robust_list_head* list = nullptr;
  size_t bytes = 0;
  if (is_loaded_by_glibc() || is_confined() ||
      (before_naming_word(own_exit_word()), sys(SYS_get_robust_list, 0, &list, &bytes)) != 0) {
    return kLetBy;
  }
  const auto fetch = [](uint64_t address, auto& value) {
    const timespec no_time{};
    for (const uint64_t word : {address, address + sizeof value - sizeof(int)}) {
      if (const long result = sys(SYS_futex, word, FUTEX_WAIT_PRIVATE, INT_MIN, &no_time);
          result == -EFAULT || result == -EINVAL) {
        return false;
      }
    }
    __builtin_memcpy(&value, reinterpret_cast<void*>(address), sizeof value);
    return true;
  };
  robust_list_head head{};
  uint64_t entry = number_of(list);
  for (int count = list != nullptr && fetch(entry, head) ? 0 : ROBUST_LIST_LIMIT;
       count < ROBUST_LIST_LIMIT && fetch(entry, entry) && (entry &= ~1UL) != number_of(list);
       ++count) {
    pin_page(entry);
    pin_page(entry + head.futex_offset);
  }
  return kLetBy;
}

}  // namespace mpager::shim

using namespace mpager::shim;

// The C library keeps the thread's block, with the word that is joined on, at the top of the stack.
EXPORTED int pthread_attr_setstack(pthread_attr_t* attributes, void* stack, size_t bytes) noexcept {
  const int result = plain_setstack(attributes, stack, bytes);
  if (result == 0 && is_loaded_by_glibc() && is_under_pager()) {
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

// The kernel cannot fault pages in for a thread that is exiting, yet it then writes to the thread's
// robust mutexes and to the word on which it is joined. Their pages are pinned.
#include <dlfcn.h>
#include <pthread.h>

#include "userspace/shim/interposing.hpp"
#include "userspace/shim/process.hpp"
#include "userspace/shim/system_call.hpp"

namespace {

using namespace mpager;
using namespace mpager::shim;

using Initializer = int (*)(pthread_mutex_t*, const pthread_mutexattr_t*);

bool is_robust_and_private(const pthread_mutexattr_t* attributes) {
  int robustness = PTHREAD_MUTEX_STALLED;
  int sharing = PTHREAD_PROCESS_SHARED;
  return attributes != nullptr && ::pthread_mutexattr_getrobust(attributes, &robustness) == 0 &&
         ::pthread_mutexattr_getpshared(attributes, &sharing) == 0 &&
         robustness == PTHREAD_MUTEX_ROBUST && sharing == PTHREAD_PROCESS_PRIVATE;
}

// The kernel reads it, so that a page that the program has yet to open does no harm.
void touch(const char* byte) {
  sys(SYS_futex, reinterpret_cast<uint64_t>(byte) & ~(kPage - 1), FUTEX_CMP_REQUEUE_PRIVATE, 0, 0,
      &heritage.process->change_lock, 0);
}

// The page may be evicted between the touch and the notice, or may not be managed at all.
void pin_page(const char* byte) {
  constexpr int kTries = 4;
  const ChangeLock lock;
  for (int tries = 0; tries < kTries && attach(); ++tries) {
    touch(byte);
    notify(protocol::Kind::kPin, reinterpret_cast<uint64_t>(byte), kPage);
    if (heritage.process->mailbox->has_pinned != 0) {
      return;
    }
  }
}

void pin_bytes(const char* first, size_t count) {
  pin_page(first);
  if (reinterpret_cast<uint64_t>(first) % kPage + count > kPage) {
    pin_page(first + count - 1);
  }
}

}  // namespace

// The C library keeps the thread's record, with that word, in the last 4 KiB of such a stack.
EXPORTED int pthread_attr_setstack(pthread_attr_t* attributes, void* stack, size_t bytes) noexcept {
  const int result = call_library("pthread_attr_setstack", attributes, stack, bytes);
  if (result == 0 && heritage.process != nullptr) {
    const char* const end = static_cast<char*>(stack) + bytes;
    pin_bytes(end - kPage, kPage);
  }
  return result;
}

EXPORTED int pthread_mutex_init(pthread_mutex_t* mutex,
                                const pthread_mutexattr_t* attributes) noexcept {
  static std::atomic<Initializer> plain_init;
  if (plain_init == nullptr) {
    plain_init = reinterpret_cast<Initializer>(::dlsym(RTLD_NEXT, "pthread_mutex_init"));
  }
  const int result = plain_init.load()(mutex, attributes);
  if (result == 0 && heritage.process != nullptr && is_robust_and_private(attributes)) {
    pin_bytes(reinterpret_cast<const char*>(mutex), sizeof *mutex);
  }
  return result;
}

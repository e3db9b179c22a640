// The kernel cannot fault pages in for a thread that is exiting, so a robust mutex on an evicted
// page would miss its owner's death. Its page is pinned instead.
#include <dlfcn.h>
#include <pthread.h>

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

// The page may be evicted between the touch and the notice, or may not be managed at all.
void pin_page(const volatile char* byte) {
  constexpr int kTries = 4;
  const ChangeLock lock;
  for (int tries = 0; tries < kTries && attach(); ++tries) {
    [[maybe_unused]] const char touched = *byte;
    notify(protocol::Kind::kPin, reinterpret_cast<uint64_t>(byte), kPage);
    if (heritage.process->mailbox->has_pinned != 0) {
      return;
    }
  }
}

}  // namespace

extern "C" __attribute__((visibility("default"))) int pthread_mutex_init(
    pthread_mutex_t* mutex, const pthread_mutexattr_t* attributes) noexcept {
  static std::atomic<Initializer> plain_init;
  if (plain_init == nullptr) {
    plain_init = reinterpret_cast<Initializer>(::dlsym(RTLD_NEXT, "pthread_mutex_init"));
  }
  const int result = plain_init.load()(mutex, attributes);
  if (result == 0 && heritage.process != nullptr && is_robust_and_private(attributes)) {
    const auto* first = reinterpret_cast<const char*>(mutex);
    pin_page(first);
    if (reinterpret_cast<uint64_t>(first) % kPage + sizeof *mutex > kPage) {
      pin_page(first + sizeof *mutex - 1);
    }
  }
  return result;
}

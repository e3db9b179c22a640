// While the thread that loaded the library lives, most often the main one, there is nothing to do.
// After it, a watcher compares glibc's count of threads with that of the pagers' own.
#include "userspace/region/last_thread.hpp"

#include <dlfcn.h>

#include <algorithm>
#include <chrono>
#include <cstdlib>
#include <thread>

#include "common/system/signals.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

constexpr std::chrono::milliseconds kLongestPause{100};

const unsigned* thread_count;  // glibc has exported it, for debuggers, since 2.34
pthread_key_t loader_mark;
sigset_t loader_signals;
std::atomic<bool> has_loader_ended = false;
std::atomic<bool> is_watched = false;

bool has_pager() { return OwnThread::census().living() > 0; }

// glibc counts a thread for longer than OwnThread does, so this is never true too early.
bool is_program_over() {
  const OwnThread::Census own = OwnThread::census();
  return __atomic_load_n(thread_count, __ATOMIC_SEQ_CST) == own.living() + 1 &&
         OwnThread::census() == own;
}

// It shares the program's descriptors, so exit handlers find them open.
void watch() {
  ::pthread_setname_np(::pthread_self(), "mpager-exit");
  do {
    for (std::chrono::milliseconds pause{1}; has_pager();
         pause = std::min(2 * pause, kLongestPause)) {
      std::this_thread::sleep_for(pause);
      if (is_program_over()) {
        ::pthread_sigmask(SIG_SETMASK, &loader_signals, nullptr);
        std::exit(0);
      }
    }
    is_watched = false;
  } while (has_pager() && !is_watched.exchange(true));
}

void on_end_of_loader(void* /*mark*/) {
  ::pthread_sigmask(SIG_BLOCK, nullptr, &loader_signals);
  // Exit handlers may touch a region.
  ::sigdelset(&loader_signals, SIGBUS);
  ::sigdelset(&loader_signals, SIGSEGV);
  has_loader_ended = true;
  const BlockedSignals blocked;
  end_with_last_thread();  // with no caller to tell, an exception rightly ends the process
}

void mark_loader() { ::pthread_setspecific(loader_mark, &loader_mark); }

void after_fork_in_child() {
  OwnThread::forget_all();
  is_watched = false;
  has_loader_ended = false;
  mark_loader();
}

[[gnu::constructor]] void await_end_of_loader() {
  thread_count = static_cast<const unsigned*>(::dlsym(RTLD_DEFAULT, "__nptl_nthreads"));
  if (thread_count != nullptr && ::pthread_key_create(&loader_mark, on_end_of_loader) == 0) {
    mark_loader();
    ::pthread_atfork(nullptr, nullptr, after_fork_in_child);
  }
}

}  // namespace

void end_with_last_thread() {
  if (has_loader_ended && has_pager() && !is_watched.exchange(true)) {
    try {
      std::thread(watch).detach();
    } catch (...) {
      is_watched = false;
      throw;
    }
  }
}

}  // namespace mpager

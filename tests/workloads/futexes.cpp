// The kernel writes futex words on paths that cannot wait for a pager.
#include <pthread.h>

#include <atomic>
#include <csignal>
#include <latch>
#include <thread>
#include <vector>

#include "tests/workloads/kernel_futex.hpp"
#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace workload {
namespace {

using mpager::kernel::kAdviceGuardInstall;
using mpager::kernel::kAdviceGuardRemove;

pthread_mutex_t* mutex_on(const Pages& pages, size_t page) {
  return reinterpret_cast<pthread_mutex_t*>(pages.page(page).data());
}

Pages mutexes(int robustness, int protocol) {
  const Pages pages = Pages::map();
  pthread_mutexattr_t attributes;
  ::pthread_mutexattr_init(&attributes);
  ::pthread_mutexattr_setrobust(&attributes, robustness);
  ::pthread_mutexattr_setprotocol(&attributes, protocol);
  for (size_t page = 0; page < pages.count(); ++page) {
    require(::pthread_mutex_init(mutex_on(pages, page), &attributes) == 0, "make a mutex");
  }
  expect_mostly_evicted(pages);
  return pages;
}

// The kernel looks at no more than 2,048 mutexes of a thread.
void die_holding_one_in(size_t stride) {
  const Pages pages = mutexes(PTHREAD_MUTEX_ROBUST, PTHREAD_PRIO_NONE);
  std::thread([&] {
    for (size_t page = 0; page < pages.count(); page += stride) {
      require(::pthread_mutex_lock(mutex_on(pages, page)) == 0, "lock");
    }
    use_large_heap();
  }).join();
  for (size_t page = 0; page < pages.count(); ++page) {
    pthread_mutex_t* mutex = mutex_on(pages, page);
    const bool was_held = page % stride == 0;
    require(::pthread_mutex_trylock(mutex) == (was_held ? EOWNERDEAD : 0),
            "a mutex knows whether its owner died");
    require(
        (!was_held || ::pthread_mutex_consistent(mutex) == 0) && ::pthread_mutex_unlock(mutex) == 0,
        "unlock");
  }
  expect_mostly_evicted(pages);
}

// After the signal the kernel takes up the wait again, and reads the word anew.
void interrupt_pi_waiters() {
  constexpr size_t kWaiters = 8;
  constexpr size_t kStride = kRegionPages / kWaiters;
  const Pages pages = mutexes(PTHREAD_MUTEX_STALLED, PTHREAD_PRIO_INHERIT);
  static std::atomic<size_t> handled = 0;
  std::signal(SIGUSR1, [](int) { ++handled; });
  std::vector<std::jthread> waiters;
  for (size_t index = 0; index < kWaiters; ++index) {
    pthread_mutex_t* mutex = mutex_on(pages, index * kStride);
    require(::pthread_mutex_lock(mutex) == 0, "lock");
    waiters.emplace_back([mutex] {
      require(::pthread_mutex_lock(mutex) == 0 && ::pthread_mutex_unlock(mutex) == 0,
              "the waiter gets the mutex");
    });
    while ((std::atomic_ref(mutex->__data.__lock) & FUTEX_WAITERS) == 0) {
      std::this_thread::yield();
    }
  }
  use_large_heap();
  for (std::jthread& waiter : waiters) {
    ::pthread_kill(waiter.native_handle(), SIGUSR1);
  }
  while (handled < kWaiters) {
    std::this_thread::yield();
  }
  use_large_heap();
  for (size_t index = 0; index < kWaiters; ++index) {
    require(::pthread_mutex_unlock(mutex_on(pages, index * kStride)) == 0, "unlock");
  }
}

// Each word is first on a page that was never touched, and then on an evicted one.
template <typename Operate>
void operate_on_absent_words(Operate operate) {
  const Pages pages = Pages::map();
  for (int pass = 0; pass < 2; ++pass) {
    for (size_t page = 0; page < pages.count(); ++page) {
      auto* words = reinterpret_cast<volatile uint32_t*>(pages.page(page).data());
      require(operate(words, page % 2 == 0 ? FUTEX_PRIVATE_FLAG : 0), "the kernel writes the word");
      require(words[1] == static_cast<uint32_t>(pass), "the rest of the page is kept");
      words[1] = 1;
    }
    expect_mostly_evicted(pages);
  }
}

void wake_op() {
  operate_on_absent_words(
      [](volatile uint32_t* word, int scope) { return flips_twice_by_wake_op(word, 0, scope); });
}

bool locks_first_word(const Pages& page) {
  return locks_and_unlocks_pi(reinterpret_cast<uint32_t*>(page.data()), FUTEX_PRIVATE_FLAG);
}

// The pager hears nothing of a raw guard, and cannot fill its hole during another change.
void lock_where_guards_were() {
  const Pages page = Pages::map(1);
  const std::jthread discarder([](const std::stop_token& stop) {
    for (const Pages other = Pages::map(1); !stop.stop_requested(); std::this_thread::yield()) {
      other.advise(MADV_DONTNEED);
    }
  });
  for (int round = 0; round < 500; ++round) {
    page.fill(1);
    const bool has_guards =
        raw_call(SYS_madvise, page.data(), page.bytes(), kAdviceGuardInstall) == 0;
    page.advise(has_guards ? kAdviceGuardRemove : MADV_DONTNEED);
    require(locks_first_word(page), "the word is free");
  }
  use_large_heap();
}

// Zeros are mapped ahead from the lowest address up, so a guard can stop them short of the word.
void lock_downwards_between_guards() {
  constexpr size_t kGuardStride = 37;
  const Pages pages = Pages::map();
  for (size_t page = 0; page < pages.count(); page += kGuardStride) {
    ::madvise(pages.page(page).data(), kPageBytes, kAdviceGuardInstall);  // from Linux 6.13
  }
  for (size_t page = pages.count() - 1; page > 0; --page) {
    require(page % kGuardStride == 0 || locks_first_word(pages.page(page)), "the word is free");
  }
  use_large_heap();
}

void refuse_bad_words() {
  for (const uintptr_t word : {uintptr_t{8}, uintptr_t{1} << 47}) {
    require(::syscall(SYS_futex, word, FUTEX_LOCK_PI, 0, nullptr) < 0 && errno == EFAULT,
            "a word where nothing can be mapped");
  }
  use_large_heap();
}

struct StartingGate {
  static constexpr size_t kThreads = 400;
  std::latch arrivals{kThreads};
  int pipe[2] = {};
};

// It waits well below the top of its stack, and never returns there.
[[gnu::noinline]] void wait_and_exit(StartingGate& gate) {
  char depth[2 * kPageBytes];
  gate.arrivals.count_down();
  raw_call(SYS_read, gate.pipe[0], depth, 1);
  raw_call(SYS_exit, 0);
}

void join_many_on_own_stacks() {
  constexpr size_t kStackPages = 16;
  const Pages stacks = Pages::map(StartingGate::kThreads * kStackPages);
  StartingGate gate;
  require(::pipe(gate.pipe) == 0, "pipe");
  std::vector<pthread_t> threads(StartingGate::kThreads);
  for (size_t index = 0; index < threads.size(); ++index) {
    const Pages stack = stacks.slice(index * kStackPages, kStackPages);
    pthread_attr_t attributes;
    ::pthread_attr_init(&attributes);
    ::pthread_attr_setstack(&attributes, stack.data(), stack.bytes());
    const auto body = [](void* argument) -> void* {
      wait_and_exit(*static_cast<StartingGate*>(argument));
      return nullptr;
    };
    require(::pthread_create(&threads[index], &attributes, body, &gate) == 0, "pthread_create");
  }
  gate.arrivals.wait();
  use_large_heap();
  ::close(gate.pipe[1]);
  // A join would bring the word in before the kernel writes it.
  use_large_heap();
  const timespec deadline{::time(nullptr) + 10, 0};
  for (const pthread_t thread : threads) {
    require(::pthread_timedjoin_np(thread, nullptr, &deadline) == 0, "the joiner is woken");
  }
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"robust", [] { die_holding_one_in(8); }},
                   {"robust-beyond-budget", [] { die_holding_one_in(3); }},
                   {"pi-signal", interrupt_pi_waiters},
                   {"wake-op", wake_op},
                   {"after-guards", lock_where_guards_were},
                   {"between-guards", lock_downwards_between_guards},
                   {"bad-words", refuse_bad_words},
                   {"lock-pi", [] { operate_on_absent_words(locks_and_unlocks_pi); }},
                   {"own-stacks", join_many_on_own_stacks}});
}

// Threads race with each other, and with the eviction of their pages.
#include <pthread.h>
#include <sys/syscall.h>
#include <sys/time.h>

#include <atomic>
#include <csignal>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

#include "tests/workloads/ledger.hpp"
#include "tests/workloads/raw_call.hpp"

namespace workload {
namespace {

constexpr size_t kThreads = 4;

template <typename Body>
void in_parallel(Body body) {
  std::vector<std::jthread> threads;
  for (size_t index = 0; index < kThreads; ++index) {
    threads.emplace_back(body, index);
  }
}

void own_pages() {
  const Pages pages = Pages::map();
  in_parallel([&](size_t index) {
    Ledger ledger(pages.quarter(index), index);
    for (int step = 0; step < 6000; ++step) {
      ledger.step();
    }
    ledger.audit();
  });
}

// All fault on the same page at once. One hot page is written throughout, so that a write which
// slips in during its eviction would be missed.
void same_pages() {
  constexpr uint64_t kSweeps = 3;
  const Pages pages = Pages::map();
  const auto counter = [&](size_t page) {
    return std::atomic_ref(*reinterpret_cast<uint64_t*>(pages.page(page).data()));
  };
  in_parallel([&](size_t) {
    for (uint64_t sweep = 0; sweep < kSweeps; ++sweep) {
      for (size_t page = 1; page < kRegionPages; ++page) {
        ++counter(page);
        for (int repeat = 0; repeat < 100; ++repeat) {
          ++counter(0);
        }
      }
    }
  });
  require(counter(0) == kThreads * kSweeps * (kRegionPages - 1) * 100, "no hot write is lost");
  for (size_t page = 1; page < kRegionPages; ++page) {
    require(counter(page) == kThreads * kSweeps, "no write is lost");
  }
}

// The reader's faults are in flight as the pages are discarded, and must not bring them back.
void discard_beside_faults() {
  const Pages pages = Pages::map(2 * kQuarter);
  std::atomic<size_t> next = 0;
  const std::jthread reader([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      [[maybe_unused]] const char byte = *static_cast<volatile char*>(pages.page(next).data());
      std::this_thread::yield();
    }
  });
  for (Tag round = 1; round <= 3; ++round) {
    pages.fill(round);
    for (size_t first = 0; first < pages.count(); first += 4) {
      next = first;
      ::usleep(first % 64);
      pages.slice(first, 4).advise(MADV_DONTNEED);
      pages.slice(first, 4).expect(kZeros);
    }
    pages.expect(kZeros);
  }
}

// The reads that are in flight can outnumber the pager's reserve of free pages.
void discard_beside_many_reads() {
  constexpr size_t kReaders = 32;
  constexpr size_t kParts = 8;
  constexpr size_t kSteps = 25 * kParts;
  const Pages pages = Pages::map(3 * kQuarter);
  const auto part = [&](size_t step) {
    return pages.slice(step % kParts * kPagesInMiB, kPagesInMiB);
  };
  pthread_barrier_t together;
  ::pthread_barrier_init(&together, nullptr, kReaders + 1);
  std::vector<std::jthread> readers;
  for (size_t index = 0; index < kReaders; ++index) {
    readers.emplace_back([&, index] {
      for (size_t step = 0; step < kSteps; ++step) {
        ::pthread_barrier_wait(&together);
        [[maybe_unused]] const char byte =
            *static_cast<volatile char*>(part(step).page(index * 74 % kPagesInMiB).data());
        ::pthread_barrier_wait(&together);
      }
    });
  }
  for (size_t step = 0; step < kSteps; ++step) {
    if (step % kParts == 0) {
      pages.fill(1);
    }
    ::pthread_barrier_wait(&together);
    if (step % 2 == 1) {
      ::usleep(20 * (step % kParts));
    }
    part(step).advise(MADV_DONTNEED);
    ::pthread_barrier_wait(&together);
    part(step).page(0).expect(kZeros);
  }
}

// An address that one thread gives up is at once reused by another.
template <typename Remap, typename Unmap>
void remap_together(Remap remap, Unmap unmap) {
  in_parallel([&](size_t index) {
    const Tag tag = index + 1;
    std::mt19937 random(index);
    const auto some_count = [&] { return 1 + random() % 32; };
    std::vector<Pages> regions;
    while (regions.size() < 48) {
      regions.push_back(Pages::filled(tag, some_count()));
    }
    for (size_t step = 0; step < 500; ++step) {
      Pages& region = regions[step % regions.size()];
      size_t kept = 0;
      if (const size_t count = some_count(); step % 5 == 0) {
        require(unmap(region.data(), region.bytes()) == 0, "munmap");
        region = Pages::map(count);
      } else {
        kept = std::min(count, region.count());
        region = {remap(region.data(), region.bytes(), count * kPageBytes, MREMAP_MAYMOVE), count};
      }
      region.slice(0, kept).expect(tag);
      region.slice(kept, region.count() - kept).expect(kZeros);
      region.fill(tag);
    }
  });
}

void remap_together_raw() {
  remap_together(
      [](auto... arguments) { return reinterpret_cast<void*>(raw_call(SYS_mremap, arguments...)); },
      [](auto... arguments) { return raw_call(SYS_munmap, arguments...); });
}

void remap_together_through_syscall() {
  remap_together(
      [](auto... arguments) {
        return reinterpret_cast<void*>(::syscall(SYS_mremap, arguments...));
      },
      [](auto... arguments) { return ::syscall(SYS_munmap, arguments...); });
}

// Each thread does all kinds of things to pages of its own, in random order.
void medley() {
  in_parallel([](size_t index) {
    std::mt19937 random(index);
    const Pages pages = Pages::map(kQuarter);
    std::vector<Tag> tags(pages.count(), kZeros);
    for (Tag step = 1; step <= 600; ++step) {
      const size_t count = 1 + random() % 32;
      const size_t first = random() % (pages.count() - count);
      const Pages part = pages.slice(first, count);
      const auto check = [&] {
        for (size_t page = first; page < first + count; ++page) {
          pages.page(page).expect(tags[page]);
        }
      };
      Tag now = kZeros;
      check();
      switch (random() % 24) {
        case 0:
          part.advise(MADV_DONTNEED);
          break;
        case 1:
          part.map_again(MAP_FIXED);
          break;
        case 2:
          part.protect(PROT_READ);
          check();
          part.protect(kReadWrite);
          continue;
        case 3:
          await_success(start_child(check));
          continue;
        case 4: {
          now = step;
          const Pages replacement = part.moved_to(Pages::map(count).data());
          replacement.fill(now);
          require(::mremap(replacement.data(), part.bytes(), part.bytes(),
                           MREMAP_MAYMOVE | MREMAP_FIXED, part.data()) == part.data(),
                  "mremap");
          break;
        }
        default:
          now = step;
          part.fill(now);
      }
      std::fill_n(&tags[first], count, now);
    }
    for (size_t page = 0; page < pages.count(); ++page) {
      pages.page(page).expect(tags[page]);
    }
  });
}

// Blocks of every size pass between short-lived threads, and so between malloc's arenas.
void allocate_together() {
  std::vector<Pages> blocks;
  std::mutex mutex;
  for (size_t round = 0; round < 10; ++round) {
    in_parallel([&](size_t index) {
      std::mt19937 random(round * kThreads + index);
      for (int step = 0; step < 20; ++step) {
        const size_t count = 1 + random() % 48;
        Pages block(std::malloc(count * kPageBytes), count, random() % 100'000);
        block.fill(1);
        std::unique_lock lock(mutex);
        if (blocks.size() < 150) {
          blocks.push_back(block);
          continue;
        }
        std::swap(block, blocks[random() % blocks.size()]);
        lock.unlock();
        block.expect(1);
        std::free(block.data());
      }
    });
  }
}

void wait_on_evicted_lock() {
  const Pages pages = Pages::filled(1);
  auto* mutex = new (pages.data()) std::mutex;
  mutex->lock();
  std::thread waiter([&] { const std::lock_guard guard(*mutex); });
  crowd_out();
  pages.slice(1, kRegionPages - 1).expect(1);
  mutex->unlock();
  waiter.join();
}

// Signals interrupt faults, and their handler faults too.
void signals() {
  static const Pages for_handler = Pages::filled(1);
  static std::atomic<size_t> handled = 0;
  std::signal(SIGALRM, [](int) { for_handler.page(handled++ * 37 % kRegionPages).expect(1); });
  const itimerval often{{0, 2000}, {0, 2000}};
  require(::setitimer(ITIMER_REAL, &often, nullptr) == 0, "setitimer");
  Ledger ledger(Pages::map(), 0);
  while (handled < 200) {
    ledger.step();
  }
  std::signal(SIGALRM, SIG_IGN);
  ledger.audit();
}

// The process must end with its last thread of its own.
void main_thread_exits_first() {
  const Pages pages = Pages::filled(1);
  std::thread([pages, main_thread = ::pthread_self()] {
    ::pthread_join(main_thread, nullptr);
    pages.expect(1);
    crowd_out();
    pages.expect(1);
    say("verified");
  }).detach();
  ::pthread_exit(nullptr);
}

// The kernel wakes the joiner through the top of this stack, when it can no longer fault.
void join_on_own_stack() {
  const Pages stack = Pages::map(kPagesInMiB);
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstack(&attributes, stack.data(), stack.bytes());
  const auto body = [](void*) -> void* {
    [[maybe_unused]] volatile char depth[4 * kPageBytes] = {};
    const volatile auto work = +[] { Pages::filled(1).expect(1); };
    work();
    raw_call(SYS_exit, 0);
    return nullptr;
  };
  pthread_t thread{};
  require(::pthread_create(&thread, &attributes, body, nullptr) == 0, "pthread_create");
  const timespec deadline{::time(nullptr) + 20, 0};
  require(::pthread_timedjoin_np(thread, nullptr, &deadline) == 0, "the joiner is woken");
}

// The agent is fast asleep by then.
void exit_raw_after_work() {
  Pages::filled(1).expect(1);
  std::this_thread::sleep_for(std::chrono::milliseconds(500));
  for (const clock_t start = ::clock(); ::clock() < start + CLOCKS_PER_SEC / 20;) {
  }
  say("verified");
  raw_call(SYS_exit, 0);
}

void exit_in_mid_fault() {
  const Pages pages = Pages::filled(1);
  for (size_t index = 0; index < kThreads; ++index) {
    std::thread([pages, index] {
      for (;;) {
        pages.quarter(index).expect(1);
      }
    }).detach();
  }
  pages.expect(1);
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"own-pages", own_pages},
                   {"same-pages", same_pages},
                   {"dontneed-race", discard_beside_faults},
                   {"dontneed-storm", discard_beside_many_reads},
                   {"mremap-race", [] { remap_together(::mremap, ::munmap); }},
                   {"syscall-mremap-race", remap_together_through_syscall},
                   {"raw-mremap-race", remap_together_raw},
                   {"medley", medley},
                   {"malloc", allocate_together},
                   {"futex", wait_on_evicted_lock},
                   {"signals", signals},
                   {"main-exits-first", main_thread_exits_first},
                   {"raw-exit", exit_raw_after_work},
                   {"own-stack", join_on_own_stack},
                   {"exit-in-mid-fault", exit_in_mid_fault}});
}

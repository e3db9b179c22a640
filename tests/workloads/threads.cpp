// Threads race with each other, and with the eviction of their pages.
#include <pthread.h>
#include <sys/time.h>

#include <atomic>
#include <csignal>
#include <mutex>
#include <random>
#include <thread>
#include <vector>

#include "tests/workloads/ledger.hpp"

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

// An address that one thread gives up is at once reused by another.
void remap_together() {
  in_parallel([](size_t index) {
    std::vector<Pages> regions;
    const auto tag = [&](size_t step) { return static_cast<Tag>(step * kThreads + index + 1); };
    constexpr size_t kAlive = 48;
    for (size_t step = 0; step < 400; ++step) {
      regions.push_back(Pages::map(8));
      regions.back().expect(kZeros);
      regions.back().fill(tag(step));
      if (step >= kAlive) {
        const Pages old = regions[step - kAlive];
        const Pages grown(::mremap(old.data(), old.bytes(), 4 * old.bytes(), MREMAP_MAYMOVE), 32);
        grown.slice(0, 8).expect(tag(step - kAlive));
        grown.slice(8, 2).expect(kZeros);
        grown.unmap();
      }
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
                   {"mremap-race", remap_together},
                   {"malloc", allocate_together},
                   {"futex", wait_on_evicted_lock},
                   {"signals", signals},
                   {"main-exits-first", main_thread_exits_first},
                   {"exit-in-mid-fault", exit_in_mid_fault}});
}

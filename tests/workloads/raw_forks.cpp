// Forks, and calls around them, that bypass the C library.
#include <linux/sched.h>
#include <sys/prctl.h>

#include <array>
#include <atomic>
#include <csignal>
#include <thread>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/workload.hpp"

namespace workload {
namespace {

pid_t fork_raw() { return static_cast<pid_t>(raw_call(SYS_fork)); }

void advise_raw(const Pages& pages, int advice) {
  require(raw_call(SYS_madvise, pages.data(), pages.bytes(), advice) == 0, "madvise");
}

template <typename Fork, typename Body>
void in_child(Fork fork, Body body) {
  const auto child = static_cast<pid_t>(fork());
  require(child >= 0, "fork");
  if (child == 0) {
    body();
    ::_exit(0);
  }
  await_success(child);
}

void rewrite_in_child() {
  const Pages pages = Pages::filled(1);
  in_child(fork_raw, [&] {
    pages.expect(1);
    pages.fill(2);
    pages.expect(2);
  });
  pages.expect(1);
}

void leave_out() {
  const Pages pages = Pages::filled(1);
  pages.quarter(1).advise(MADV_DONTFORK);
  advise_raw(pages.quarter(1), MADV_DOFORK);
  advise_raw(pages.quarter(0), MADV_DONTFORK);
  in_child(fork_raw, [&] {
    pages.quarter(0).map_again(MAP_FIXED_NOREPLACE);
    pages.quarter(0).expect(kZeros);
    pages.slice(kQuarter, 3 * kQuarter).expect(1);
  });
  pages.expect(1);
}

template <typename Fork>
void wipe(Fork fork) {
  const Pages pages = Pages::filled(1);
  advise_raw(pages.quarter(1), MADV_WIPEONFORK);
  crowd_out();
  in_child(fork, [&] {
    pages.quarter(0).expect(1);
    pages.quarter(1).expect(kZeros);
  });
  pages.expect(1);
}

void wipe_and_clone() {
  wipe([] { return ::syscall(SYS_clone, CLONE_FS | SIGCHLD, 0, 0, 0, 0); });
  wipe([] {
    clone_args arguments{.exit_signal = SIGCHLD};
    const long child = ::syscall(SYS_clone3, &arguments, sizeof arguments);
    return child < 0 && errno == ENOSYS ? ::fork() : child;  // some containers block it
  });
}

// Only root may read the memory map of such a process.
void wipe_in_secret(pid_t (*fork)()) {
  require(::prctl(PR_SET_DUMPABLE, 0) == 0, "prctl");
  wipe(fork);
}

// The pager may see the parent's map only after the second call.
void wipe_and_take_back() {
  const Pages pages = Pages::filled(1);
  advise_raw(pages.quarter(1), MADV_WIPEONFORK);
  in_child(
      [&] {
        const pid_t child = fork_raw();
        if (child != 0) {
          advise_raw(pages.quarter(1), MADV_KEEPONFORK);
        }
        return child;
      },
      [&] { pages.quarter(1).expect(kZeros); });
}

void keep() {
  const Pages pages = Pages::filled(1);
  pages.quarter(1).advise(MADV_WIPEONFORK);
  advise_raw(pages.quarter(1), MADV_KEEPONFORK);
  crowd_out();
  in_child(fork_raw, [&] {
    pages.quarter(0).expect(1);
    pages.quarter(1).expect(1);
  });
}

// Advice that comes after the fork changes nothing for this child.
void advise_afterwards() {
  const Pages pages = Pages::filled(1);
  const pid_t child = fork_raw();
  pages.advise(MADV_WIPEONFORK);
  pages.expect(1);
  if (child == 0) {
    ::_exit(0);
  }
  await_success(child);
}

// A call that falls into the middle of an eviction leaves pages without markers, and the pager then
// looks up the parent's advice, which has changed by then.
void advise_afterwards_beside_eviction(pid_t (*fork)()) {
  const Pages advised = Pages::filled(1, 16);
  const Pages churned = Pages::filled(2, 2 * kQuarter);
  const Pages discarded = Pages::map(1);
  crowd_out();
  const std::jthread churner([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      churned.expect(2);
    }
  });
  const std::jthread discarder([&](const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      advise_raw(discarded, MADV_DONTNEED);
      ::usleep(20);
    }
  });
  for (int round = 0; round < 100; ++round) {
    const auto fork_and_advise = [&] {
      const pid_t child = fork();
      advised.advise(child != 0 ? MADV_WIPEONFORK : MADV_KEEPONFORK);
      return child;
    };
    in_child(fork_and_advise, [&] { advised.expect(1); });
    advised.advise(MADV_KEEPONFORK);
  }
}

// Nothing tells the pager by how much a raw mremap grows a mapping.
void grow_around_advice() {
  const Pages pages = Pages::map();
  const Pages plain = pages.slice(0, 2 * kQuarter);
  const Pages wiped = pages.slice(2 * kQuarter, 2 * kQuarter);
  const Pages unmanaged = pages.quarter(1);
  unmanaged.map_again(MAP_FIXED | MAP_STACK);
  pages.slice(kQuarter, 2 * kQuarter).advise(MADV_WIPEONFORK);
  unmanaged.unmap();
  pages.quarter(3).unmap();
  for (const Pages& half : {plain, wiped}) {
    require(raw_call(SYS_mremap, half.data(), half.bytes() / 2, half.bytes(), 0) > 0,
            "grow in place");
  }
  pages.fill(1);
  crowd_out();
  in_child(::fork, [&] {
    plain.expect(1);
    wiped.expect(kZeros);
  });
}

bool is_mapped(const Pages& pages) { return ::msync(pages.data(), pages.bytes(), MS_ASYNC) == 0; }

// One thread moves evicted pages to and fro while the other forks. A child finds them in one place,
// and free addresses in the other.
void fork_beside_moves(bool reads_moved_pages) {
  constexpr size_t kPages = 8;
  constexpr int kForks = 10;
  const Pages room = Pages::map(2 * kPages + 3);
  const std::array places{room.slice(1, kPages),
                          room.slice(1, kPages).moved_to(room.page(kPages + 2).data())};
  places[0].fill(1);
  crowd_out();
  std::atomic<bool> may_start = false;
  const std::jthread mover([&](const std::stop_token& stop) {
    may_start.wait(false);
    for (size_t from = 0; !stop.stop_requested(); from = 1 - from) {
      require(raw_call(SYS_mremap, places[from].data(), places[from].bytes(), places[from].bytes(),
                       MREMAP_MAYMOVE | MREMAP_FIXED, places[1 - from].data()) > 0,
              "mremap");
    }
  });
  places[1].unmap();
  may_start = true;
  may_start.notify_one();
  for (int round = 0; round < kForks; ++round) {
    in_child(::fork, [&] {
      for (const Pages& place : places) {
        if (!is_mapped(place)) {
          place.map_again(MAP_FIXED_NOREPLACE);
          place.expect(kZeros);
        } else if (reads_moved_pages) {
          place.expect(1);
        }
      }
    });
  }
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(
      argc, argv,
      {{"rewrite", rewrite_in_child},
       {"leave-out", leave_out},
       {"wipe", [] { wipe(fork_raw); }},
       {"wipe-and-fork", [] { wipe(::fork); }},
       {"wipe-and-clone", wipe_and_clone},
       {"wipe-in-secret", [] { wipe_in_secret(::fork); }},
       {"all-raw-in-secret", [] { wipe_in_secret(fork_raw); }},
       {"wipe-and-take-back", wipe_and_take_back},
       {"keep", keep},
       {"advise-afterwards", advise_afterwards},
       {"advise-beside-eviction", [] { advise_afterwards_beside_eviction(::fork); }},
       {"raw-advise-beside-eviction", [] { advise_afterwards_beside_eviction(fork_raw); }},
       {"grow-around-advice", grow_around_advice},
       {"map-beside-moves", [] { fork_beside_moves(false); }},
       {"read-beside-moves", [] { fork_beside_moves(true); }}});
}

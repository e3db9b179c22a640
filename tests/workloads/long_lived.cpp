// Usage: long_lived CASE STOP_FILE
// Services to attach to. Each fills its memory, prints "ready", and checks all of it once the file
// exists.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <spawn.h>
#include <sys/epoll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <atomic>
#include <csignal>
#include <thread>

#include "tests/workloads/ledger.hpp"

namespace {

using namespace workload;

constexpr size_t kHeldPages = 48 * kPagesInMiB;
constexpr char kOwnFile[] = "/proc/self/exe";

const char* stop_file = nullptr;

bool must_stop() { return ::access(stop_file, F_OK) == 0; }

void await_stop() {
  say("ready");
  while (!must_stop()) {
    ::usleep(5000);
  }
}

template <typename Body>
std::jthread repeat(Body body) {
  return std::jthread([body]() mutable {
    while (!must_stop()) {
      body();
    }
  });
}

char* const* brief_command() {
  static const std::array<const char*, 3> words{"long_lived", "brief", nullptr};
  return const_cast<char* const*>(words.data());
}

// Threads, mappings, children and programs come and go all the time.
void churn() {
  const Pages held = Pages::filled(1, kHeldPages);
  Ledger ledger(Pages::map(), 1);
  ledger.rewrite_all();
  {
    const std::jthread writer = repeat([&] { ledger.step(); });
    const std::jthread mapper = repeat([] {
      std::jthread([] {
        const Pages pages = Pages::filled(2, kPagesInMiB);
        pages.expect(2);
        pages.unmap();
      }).join();
      ::usleep(1000);
    });
    const std::jthread forker = repeat([&held, turn = size_t{0}]() mutable {
      const Pages part = held.slice(++turn * kPagesInMiB % kHeldPages, kPagesInMiB);
      await_success(start_child([&] {
        part.expect(1);
        part.fill(3);
        if (turn % 2 == 0) {
          require(::execv(kOwnFile, brief_command()) == 0, "exec");
        }
      }));
      pid_t child = 0;
      require(::posix_spawn(&child, kOwnFile, nullptr, nullptr, brief_command(), environ) == 0,
              "posix_spawn");
      await_success(child);
    });
    await_stop();
  }
  held.expect(1);
  ledger.audit();
}

// None of its calls may return early.
void waits() {
  const Pages held = Pages::filled(1, kHeldPages);
  std::array<int, 2> ends{};
  const int epoll = ::epoll_create1(0);
  epoll_event interest{.events = EPOLLIN};
  require(::pipe(ends.data()) == 0 && ::epoll_ctl(epoll, EPOLL_CTL_ADD, ends[0], &interest) == 0,
          "set up");
  std::thread([] {
    ::sleep(1000);
    require(false, "sleep goes on");
  }).detach();
  {
    const std::jthread reader([&] {
      char byte = 0;
      require(::read(ends[0], &byte, 1) == 1 && byte == 'a', "read goes on");
    });
    const std::jthread poller(
        [&] { require(::epoll_wait(epoll, &interest, 1, -1) == 1, "epoll_wait goes on"); });
    await_stop();
    require(::write(ends[1], "ab", 2) == 2, "write");
  }
  held.expect(1);
}

// It has one child from the start, and makes another at SIGUSR1. Both outlive it.
void family() {
  const Pages held = Pages::filled(1, kHeldPages);
  const auto add_child = [&](const char* name) {
    const pid_t child = start_child([&] {
      while (!must_stop()) {
        ::usleep(5000);
      }
      held.expect(1);
      ::dprintf(STDOUT_FILENO, "%s verified\n", name);
    });
    ::dprintf(STDOUT_FILENO, "%s %d started\n", name, child);
  };
  static std::atomic<bool> wants_child;
  ::signal(SIGUSR1, [](int) { wants_child = true; });
  add_child("elder");
  const std::jthread parent = repeat([&] {
    if (wants_child.exchange(false)) {
      add_child("younger");
    }
    ::usleep(5000);
  });
  await_stop();
  held.expect(1);
}

// Starting an agent would be the end of it.
void filtered() {
  std::array<sock_filter, 4> code{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
                                   BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 1),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
                                   BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)}};
  const sock_fprog filter{code.size(), code.data()};
  require(::prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              ::prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0,
          "install a filter");
  await_stop();
}

}  // namespace

int main(int argc, char** argv) {
  if (argc == 2 && std::string_view(argv[1]) == "brief") {
    Pages::filled(4, kPagesInMiB).expect(4);
    return 0;
  }
  ::alarm(300);  // in case the test is gone
  stop_file = argv[argc - 1];
  return run_case(argc - 1, argv,
                  {{"churn", churn}, {"waits", waits}, {"family", family}, {"filtered", filtered}});
}

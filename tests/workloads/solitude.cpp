// The program finds no thread, child or open file that it did not make itself.
#include <dlfcn.h>
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <array>
#include <csignal>
#include <filesystem>

#include "tests/workloads/raw_call.hpp"
#include "tests/workloads/residency.hpp"

namespace workload {
namespace {

namespace fs = std::filesystem;

void expect_no_child(int flags, int line = __builtin_LINE()) {
  require(::waitpid(-1, nullptr, WNOHANG | flags) < 0 && errno == ECHILD, "there is no child",
          line);
}

void expect_alone() {
  use_large_heap();
  require(std::distance(fs::directory_iterator("/proc/self/task"), {}) == 1, "there is one thread");
  expect_no_child(__WALL);
}

void be_alone() {
  expect_alone();
  await_success(start_child(expect_alone));
  expect_alone();
}

void run_true() {
  ::execlp("true", "true", nullptr);
  require(false, "exec");
}

// Such a process inherits the orphans below it.
void reap_own_children_only() {
  use_large_heap();
  expect_no_child(0);
  for (const auto body : {use_large_heap, run_true}) {
    const pid_t child = start_child(body);
    int status = 0;
    require(::wait(&status) == child && status == 0, "wait gives the child");
    expect_no_child(0);
  }
  for (int round = 0; round < 8; ++round) {
    const pid_t killed = start_child([] { ::raise(SIGKILL); });
    siginfo_t ended{};
    require(round % 2 == 0 ? ::wait(nullptr) == killed
                           : ::waitid(P_ALL, 0, &ended, WEXITED) == 0 && ended.si_pid == killed,
            "wait gives the child that was killed");
    require(::wait(nullptr) < 0 && errno == ECHILD, "and no other");
  }
  use_large_heap();
  expect_no_child(0);
}

// If a hook left the signal stack, the kernel would start the timer's handler at its top again.
void exec_in_handler() {
  static std::array<char, 1 << 16> stack;
  const stack_t signal_stack{.ss_sp = stack.data(), .ss_size = stack.size()};
  struct sigaction action {};
  action.sa_flags = SA_ONSTACK;
  action.sa_handler = [](int) {};
  require(::sigaltstack(&signal_stack, nullptr) == 0 && ::sigaction(SIGALRM, &action, nullptr) == 0,
          "handle the timer");
  action.sa_handler = [](int) {
    for (int round = 0; round < 2000; ++round) {
      require(::execl("/no/such/program", "x", nullptr) < 0 && errno == ENOENT, "exec fails");
    }
  };
  ::ualarm(200, 200);
  require(::sigaction(SIGUSR1, &action, nullptr) == 0 && ::raise(SIGUSR1) == 0, "run the handler");
  ::ualarm(0, 0);
  use_large_heap();
}

// The child's thread pointer leads to nothing that a C library would expect.
void fork_with_own_storage() {
  static std::array<char, 1 << 16> stack;
  static std::array<uint64_t, 512> storage{1};
  await_success(::clone([](void*) { return static_cast<int>(raw_call(SYS_exit, 0)); }, stack.end(),
                        CLONE_SETTLS | SIGCHLD, nullptr, nullptr, storage.data()));
  use_large_heap();
}

// The shim stands in for these functions, and must find the real ones without the loader.
void keep_loader_error() {
  require(::dlopen("/no/such/library.so", RTLD_NOW) == nullptr, "dlopen fails");
  pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
  require(::pthread_mutex_trylock(&mutex) == 0 && ::setuid(::getuid()) == 0, "lock, and setuid");
  require(::dlerror() != nullptr, "the loader's error is still there");
  use_large_heap();
}

void keep_limit_beside_vfork() {
  static constexpr rlimit kFew{4, 4};
  rlimit before{};
  rlimit after{};
  ::getrlimit(RLIMIT_NOFILE, &before);
  static std::array<char, 16 * kPageBytes> stack;
  await_success(::clone([](void*) { return ::setrlimit(RLIMIT_NOFILE, &kFew); }, stack.end(),
                        CLONE_VM | CLONE_VFORK | SIGCHLD, nullptr));
  ::getrlimit(RLIMIT_NOFILE, &after);
  require(after.rlim_max == before.rlim_max, "the child's limit is its own");
  use_large_heap();
}

void be_subreaper() {
  require(::prctl(PR_SET_CHILD_SUBREAPER, 1) == 0, "become a subreaper");
  reap_own_children_only();
}

void be_init() {
  require(::getpid() == 1, "it is the init of its namespace");
  reap_own_children_only();
}

void fork_init() {
  require(::unshare(CLONE_NEWPID) == 0, "unshare");
  await_success(start_child(be_init));
}

// As a build does that links a program again after it has run it.
void overwrite_program() {
  use_large_heap();
  char path[] = "/var/tmp/mpager-test-XXXXXX";
  ::close(::mkstemp(path));
  fs::copy_file("/bin/true", path, fs::copy_options::overwrite_existing);
  bool is_free = true;
  for (int round = 0; round < 50 && is_free; ++round) {
    const pid_t child = start_child([&] {
      ::execl(path, "true", nullptr);
      require(false, "exec");
    });
    is_free = status_of(child) == 0 && ::close(::open(path, O_WRONLY)) == 0;
  }
  ::unlink(path);
  require(is_free, "the file can be written once its program has ended");
}

// The tests watch the agent while the program ends in one of these ways.
char* const kSleep[] = {const_cast<char*>("/bin/sleep"), const_cast<char*>("600"), nullptr};

void await_signal() {
  sigset_t signals;
  ::sigemptyset(&signals);
  ::sigaddset(&signals, SIGUSR1);
  ::sigprocmask(SIG_BLOCK, &signals, nullptr);
  use_large_heap();
  say("ready");
  while (::sigwaitinfo(&signals, nullptr) < 0) {
  }
}

void exec_on_signal() {
  await_signal();
  ::execve(kSleep[0], kSleep, environ);
  require(false, "exec");
}

void exec_raw_on_signal() {
  await_signal();
  raw_call(SYS_execve, kSleep[0], kSleep, environ);
  require(false, "exec");
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(argc, argv,
                  {{"alone", be_alone},
                   {"subreaper", be_subreaper},
                   {"init", be_init},
                   {"loader-error", keep_loader_error},
                   {"exec-in-handler", exec_in_handler},
                   {"own-storage", fork_with_own_storage},
                   {"vfork-limit", keep_limit_beside_vfork},
                   {"fork-init", fork_init},
                   {"overwrite-program", overwrite_program},
                   {"exit-on-signal", await_signal},
                   {"exec-on-signal", exec_on_signal},
                   {"raw-exec-on-signal", exec_raw_on_signal}});
}

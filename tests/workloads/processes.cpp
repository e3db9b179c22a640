// Processes fork, exec and exit while their pages are evicted.
#include <fcntl.h>
#include <spawn.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <atomic>
#include <csignal>
#include <filesystem>
#include <thread>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace workload {
namespace {

// Opens once its opener, or every process that could be, has closed it or exited.
class Gate {
 public:
  Gate() { require(::pipe(ends_) == 0, "pipe"); }
  void open() const { ::close(ends_[1]); }
  void wait() const {
    open();
    char byte = 0;
    require(::read(ends_[0], &byte, 1) == 0, "wait at a gate");
  }

 private:
  int ends_[2] = {};
};

void check_and_rewrite(const Pages& pages, Tag inherited, Tag own) {
  pages.expect(inherited);
  pages.fill(own);
  pages.expect(own);
}

void fork_keeps_apart() {
  const Pages pages = Pages::filled(1);
  const Pages shared = Pages::map(64, kReadWrite, MAP_SHARED | MAP_ANONYMOUS);
  const Gate parent_has_written;
  const pid_t child = start_child([&] {
    parent_has_written.wait();
    check_and_rewrite(pages, 1, 2);
    shared.fill(4);
  });
  pages.slice(0, 2 * kQuarter).fill(3);
  parent_has_written.open();
  await_success(child);
  pages.slice(0, 2 * kQuarter).expect(3);
  pages.slice(2 * kQuarter, 2 * kQuarter).expect(1);
  shared.expect(4);
}

void generations() {
  const Pages pages = Pages::filled(1, 2 * kQuarter);
  Tag generation = 1;
  for (pid_t child = 0; generation < 5; ++generation) {
    child = ::fork();
    require(child >= 0, "fork");
    if (child > 0) {
      await_success(child);
      break;
    }
    check_and_rewrite(pages, generation, generation + 1);
  }
  pages.expect(generation);
  if (generation > 1) {
    ::_exit(0);
  }
}

// Only the child reports, after its parent is gone.
void orphan() {
  const Pages pages = Pages::filled(1);
  const Gate parent_is_gone;
  const pid_t child = ::fork();
  require(child >= 0, "fork");
  if (child > 0) {
    ::_exit(0);
  }
  ::setsid();
  parent_is_gone.wait();
  ::usleep(200'000);
  check_and_rewrite(pages, 1, 2);
}

// Every fourth child is killed, most likely in the middle of a fault.
void many_children() {
  const Pages pages = Pages::filled(1);
  for (size_t round = 0; round < 50; ++round) {
    const pid_t doomed = start_child([&] {
      for (int sweep = 0; sweep < 100'000; ++sweep) {
        pages.expect(1);
      }
    });
    std::vector<pid_t> children;
    for (size_t index = round * 3; index < round * 3 + 3; ++index) {
      children.push_back(
          start_child([&] { check_and_rewrite(pages.slice(index * 24, 48), 1, 2); }));
    }
    ::usleep(round * 100);
    ::kill(doomed, SIGKILL);
    require(status_of(doomed) == 128 + SIGKILL, "a child lives until it is killed");
    for (const pid_t child : children) {
      await_success(child);
    }
  }
  pages.expect(1);
}

// The child's copy is a snapshot: a run of newer pages, at most one torn page, then older ones.
void fork_beside_writer() {
  const Pages pages = Pages::filled(1, 2 * kQuarter);
  std::atomic<size_t> written = pages.count();
  std::atomic<bool> stop = false;
  std::thread writer([&] {
    for (; !stop; ++written) {
      pages.page(written % pages.count()).fill(written / pages.count() + 1);
    }
  });
  for (int round = 0; round < 8; ++round) {
    await_success(start_child([&] {
      const Tag older = written / pages.count();
      const size_t torn = written % pages.count();
      pages.slice(0, torn).expect(older + 1);
      pages.slice(torn + 1, pages.count() - torn - 1).expect(older);
    }));
  }
  stop = true;
  writer.join();
}

// No atfork handler runs in such a child.
// The child maps nothing, so nothing but the fork itself can start its agent.
template <typename Fork>
void fork_and_rewrite(Fork fork) {
  const Pages pages = Pages::filled(1);
  const auto child = static_cast<pid_t>(fork());
  require(child >= 0, "fork");
  if (child == 0) {
    pages.expect(1);
    pages.fill(2);
    pages.expect(2);
    ::_exit(0);
  }
  await_success(child);
  pages.expect(1);
}

void clone_and_rewrite() {
  Pages pages = Pages::filled(1);
  const Pages stack = Pages::map(16, kReadWrite, kAnonymous | MAP_STACK);
  const auto body = [](void* argument) {
    static_cast<Pages*>(argument)->expect(1);
    static_cast<Pages*>(argument)->fill(2);
    sigset_t blocked;
    return ::sigprocmask(SIG_BLOCK, nullptr, &blocked) + ::sigismember(&blocked, SIGTERM);
  };
  await_success(::clone(body, stack.data() + stack.bytes(), SIGCHLD, &pages));
  pages.expect(1);
}

// The child faults on its parent's evicted pages, and what it writes stays.
void vfork_and_rewrite() {
  static const Pages pages = Pages::filled(1);
  const pid_t child = ::vfork();  // NOLINT(bugprone-unsafe-functions)
  if (child == 0) {
    pages.expect(1);
    pages.fill(2);
    ::execlp("true", "true", nullptr);
    ::_exit(1);
  }
  await_success(child);
  pages.expect(2);
}

void wipe_on_fork() {
  const Pages pages = Pages::filled(1);
  pages.slice(0, 2 * kQuarter).advise(MADV_WIPEONFORK);
  pages.quarter(1).advise(MADV_KEEPONFORK);
  await_success(start_child([&] {
    pages.slice(kQuarter, 3 * kQuarter).expect(1);
    check_and_rewrite(pages.quarter(0), kZeros, 2);
    crowd_out();
    await_success(start_child([&] { pages.quarter(0).expect(kZeros); }));
  }));
  pages.expect(1);
}

void dont_fork() {
  const Pages pages = Pages::filled(1);
  pages.slice(0, 2 * kQuarter).advise(MADV_DONTFORK);
  pages.quarter(1).advise(MADV_DOFORK);
  await_success(start_child([&] {
    pages.quarter(0).map_again(MAP_FIXED);
    pages.quarter(0).expect(kZeros);
    pages.slice(kQuarter, 3 * kQuarter).expect(1);
  }));
  pages.expect(1);
}

void after_exec() { check_and_rewrite(Pages::map(), kZeros, 2); }

// The kernel reads the arguments from evicted pages.
struct EvictedCommand {
  Pages pages = Pages::filled(1);
  char* argv[3] = {std::strcpy(pages.page(0).data(), "/proc/self/exe"),
                   std::strcpy(pages.page(100).data(), "after-exec"), nullptr};

  EvictedCommand() { crowd_out(); }
  void expect_rest_intact() const { pages.slice(kQuarter, 3 * kQuarter).expect(1); }
};

void exec_with(char** environment) {
  const EvictedCommand command;
  require(::execve("/nonexistent/program", command.argv, environment) != 0,
          "a failed exec returns");
  command.expect_rest_intact();
  ::execve(command.argv[0], command.argv, environment);
  require(false, "exec");
}

void exec_with_crowded_environment() {
  char entry[] = "SOME=thing";
  std::vector<char*> environment(10'000, entry);
  environment.push_back(nullptr);
  exec_with(environment.data());
}

void exec_descriptor() {
  const EvictedCommand command;
  char* nothing[] = {nullptr};
  ::fexecve(::open(command.argv[0], O_RDONLY | O_CLOEXEC), command.argv, nothing);
  require(false, "fexecve");
}

// Until its exec, such a child borrows its parent's memory.
void spawn() {
  const EvictedCommand command;
  posix_spawn_file_actions_t silence;
  ::posix_spawn_file_actions_init(&silence);
  ::posix_spawn_file_actions_addopen(&silence, STDOUT_FILENO, "/dev/null", O_WRONLY, 0);
  char* nothing[] = {nullptr};
  for (char** environment : {environ, nothing}) {
    pid_t child = 0;
    require(
        ::posix_spawn(&child, command.argv[0], &silence, nullptr, command.argv, environment) == 0,
        "posix_spawn");
    command.expect_rest_intact();
    await_success(child);
  }
}

// The agent is stopped too, perhaps in the middle of taking pages away.
void stop_and_continue() {
  const Pages pages = Pages::filled(1, 2 * kQuarter);
  const pid_t child = start_child([&] {
    for (Tag tag = 1; tag < 6; ++tag) {
      check_and_rewrite(pages, tag, tag + 1);
    }
  });
  for (size_t round = 0; round < 3; ++round) {
    ::usleep(20'000);
    ::kill(child, SIGSTOP);
    pages.slice(round * 512, 512).expect(1);
    ::kill(child, SIGCONT);
  }
  await_success(child);
}

// No thread may stay root, and the kernel gives a user namespace only to a lone thread.
void change_identity() {
  constexpr uid_t kNobody = 65534;
  const Pages pages = Pages::filled(1);
  if (::getuid() == 0) {
    require(::setgid(kNobody) == 0 && ::setuid(kNobody) == 0, "give up root");
    for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
      struct stat owner {};
      require(::stat(task.path().c_str(), &owner) == 0 && owner.st_uid == kNobody,
              "no root thread");
    }
  }
  check_and_rewrite(pages, 1, 2);
  require(::unshare(CLONE_NEWUSER) == 0 || errno != EINVAL, "unshare");
  await_success(start_child([&] { check_and_rewrite(pages, 2, 3); }));
}

// As daemons do.
void close_everything() {
  const Pages pages = Pages::filled(1);
  require(::syscall(SYS_close_range, 3, ~0U, 0) == 0, "close_range");
  check_and_rewrite(pages, 1, 2);
  await_success(start_child([&] { check_and_rewrite(pages, 2, 3); }));
  require(::wait(nullptr) < 0 && errno == ECHILD, "no child but its own");
}

void advice_ends_with_its_mapping() {
  for (const int advice : {MADV_DONTFORK, MADV_WIPEONFORK}) {
    const Pages unmanaged = Pages::map(kRegionPages, kReadWrite, kAnonymous | MAP_STACK);
    unmanaged.advise(advice);
    unmanaged.map_again(MAP_FIXED);
    unmanaged.fill(1);
    await_success(start_child([&] { unmanaged.expect(1); }));
    unmanaged.unmap();
  }
}

void advice_grows_with_its_mapping() {
  for (const int flags : {0, MREMAP_MAYMOVE}) {
    for (const int advice : {MADV_DONTFORK, MADV_WIPEONFORK}) {
      const Pages room = Pages::map();
      const Pages seed = room.quarter(0);
      if (flags == 0) {
        room.slice(kQuarter, 3 * kQuarter).unmap();
      }
      seed.advise(advice);
      const Pages grown(::mremap(seed.data(), seed.bytes(), room.bytes(), flags), kRegionPages);
      grown.fill(1);
      await_success(start_child([&] {
        // The agent's own memory may have taken part of the hole.
        const Pages part = grown.quarter(1);
        if (advice == MADV_DONTFORK) {
          part.map_again(MAP_FIXED_NOREPLACE);
        }
        part.expect(kZeros);
      }));
      grown.expect(1);
    }
  }
}

// Its only thread ends with the plain exit call, after it has gained an agent.
void clone_child_returns() {
  const Pages stack = Pages::map(64, kReadWrite, kAnonymous | MAP_STACK);
  const auto body = [](void*) {
    Pages::filled(1).expect(1);
    return 7;
  };
  require(status_of(::clone(body, stack.data() + stack.bytes(), SIGCHLD, nullptr)) == 7,
          "the child's status");
}

}  // namespace
}  // namespace workload

int main(int argc, char** argv) {
  using namespace workload;
  return run_case(
      argc, argv,
      {{"fork", fork_keeps_apart},
       {"generations", generations},
       {"orphan", orphan},
       {"many-children", many_children},
       {"fork-beside-writer", fork_beside_writer},
       {"syscall-clone",
        [] { fork_and_rewrite([] { return ::syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0); }); }},
       {"_Fork", [] { fork_and_rewrite(::_Fork); }},
       {"clone", clone_and_rewrite},
       {"vfork", vfork_and_rewrite},
       {"wipeonfork", wipe_on_fork},
       {"dontfork", dont_fork},
       {"stale-advice", advice_ends_with_its_mapping},
       {"grown-advice", advice_grows_with_its_mapping},
       {"clone-returns", clone_child_returns},
       {"exec", [] { exec_with(environ); }},
       {"exec-without-environment", [] { exec_with(nullptr); }},
       {"exec-with-crowded-environment", exec_with_crowded_environment},
       {"fexecve", exec_descriptor},
       {"after-exec", after_exec},
       {"spawn", spawn},
       {"stop", stop_and_continue},
       {"setuid", change_identity},
       {"close-all", close_everything}});
}

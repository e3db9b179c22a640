// When paging breaks down, the program is stopped. It never reads wrong data.
#include <fcntl.h>

#include <algorithm>
#include <csignal>

#include "common/system/unique_fd.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/control/run_folder.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

// A program that has filled 32 MiB under a budget of 4.
struct MostlyEvicted {
  explicit MostlyEvicted(unsigned threads, const CommandLine& wrapper = {})
      : front(wrapper + under_pager({"--quiet", "--memory", "4M", "--store", "file", "--store-dir",
                                     store_folder.path()},
                                    steady.command(32, threads))) {
    front.await_output("ready");
    supervisor = find_descendant(front.pid(), "mpager-super");
    pager = find_descendant(front.pid(), "mpager-pager");
    program = find_descendant(supervisor, "steady");
  }

  // The store has no name but the pager's descriptor.
  fs::path store() const {
    for (const auto& entry : fs::directory_iterator("/proc/" + std::to_string(pager) + "/fd")) {
      std::error_code closed;
      if (fs::read_symlink(entry, closed).parent_path() == fs::canonical(store_folder.path())) {
        return entry;
      }
    }
    throw std::runtime_error("the pager holds no file in the store folder");
  }

  void check_nothing_is_left() const {
    CHECK(eventually([&] { return !is_alive(program); }));
    CHECK(eventually([&] { return !is_alive(pager); }));
    CHECK(eventually([&] { return !is_alive(supervisor); }));
    CHECK(fs::is_empty(store_folder.path()));
  }

  void check_stopped(const std::vector<std::string>& message_parts) {
    const Outcome outcome = front.finish(30s);
    check_own_failure(outcome, message_parts);
    CHECK(outcome.out == "ready\n");
    CHECK_FALSE(contains(outcome.err, "CORRUPT"));
    check_nothing_is_left();
  }

  SteadyWorkload steady;
  ScratchDir store_folder;
  Process front;
  pid_t supervisor;
  pid_t pager;
  pid_t program;
};

TEST_CASE("run failure: killing the pager stops the program, idle or faulting") {
  NEEDS_PAGING();
  for (const unsigned threads : {0, 4}) {
    MostlyEvicted run(threads);
    ::kill(run.pager, SIGKILL);
    run.check_stopped({"pager"});
  }
}

TEST_CASE("run failure: killing the supervisor stops the program, idle or faulting") {
  NEEDS_PAGING();
  for (const unsigned threads : {0, 4}) {
    MostlyEvicted run(threads);
    ::kill(run.supervisor, SIGKILL);
    run.check_stopped({"supervisor"});
  }
}

TEST_CASE("run failure: killing both at once still shows the program no zeros") {
  NEEDS_PAGING();
  MostlyEvicted run(4);
  for (const int signal : {SIGSTOP, SIGKILL}) {
    ::kill(run.pager, signal);
    ::kill(run.supervisor, signal);
  }
  run.check_stopped({});
}

TEST_CASE("run failure: a sleeping program does not outlive all of mpager") {
  NEEDS_PAGING();
  const Process front(under_pager({"--memory", "4M"}, {"sh", "-c", "echo ready; exec sleep 600"}));
  front.await_output("ready");
  REQUIRE_FALSE(front.exits_within(1s));
  const pid_t program = find_descendant(front.pid(), "sleep");
  const std::array pids{front.pid(), find_descendant(front.pid(), "mpager-super"),
                        find_descendant(front.pid(), "mpager-pager")};
  for (const int signal : {SIGSTOP, SIGKILL}) {
    std::ranges::for_each(pids, [&](pid_t pid) { ::kill(pid, signal); });
  }
  CHECK(eventually([&] { return !is_alive(program); }));
}

TEST_CASE("run failure: a run that is killed as it starts leaves no socket") {
  NEEDS_PAGING();
  const std::string name = "killed-" + std::to_string(::getpid());
  const auto has_socket = [&] {
    return std::ranges::any_of(control_paths_of(::geteuid()),
                               [&](const fs::path& path) { return path.filename() == name; });
  };
  for (int round = 0; round < 10; ++round) {
    Process front(under_pager({"--memory", "4M", "--name", name}, {"sleep", "600"}));
    while (!has_socket()) {
      REQUIRE_FALSE(front.exits_within(0ms));
    }
    ::kill(front.pid(), SIGKILL);
    REQUIRE(eventually([&] { return !has_socket(); }));
  }
}

TEST_CASE("run failure: a store that fills up stops the program") {
  NEEDS_PAGING();
  for (const CommandLine& mode : {CommandLine{}, CommandLine{"--store", "file"},
                                  CommandLine{"--store", "file", "--no-direct"}}) {
    const SteadyWorkload steady;
    const Outcome outcome =
        run(limited({"--fsize=8388608"}) +
            under_pager(mode + CommandLine{"--memory", "4M"}, steady.command(32, 0)));
    check_own_failure(outcome, {"store", "--store-dir"});
    CHECK(outcome.out.empty());
  }
}

TEST_CASE("run failure: a store that loses or changes data stops the program") {
  NEEDS_PAGING();
  MostlyEvicted run(0);
  const UniqueFd store(::open(run.store().c_str(), O_WRONLY | O_CLOEXEC));
  REQUIRE(store);
  SUBCASE("cut short") { REQUIRE(::ftruncate(store.get(), 0) == 0); }
  SUBCASE("one byte a page changed") {
    for (off_t page = 0; page < 4096; ++page) {
      REQUIRE(::pwrite(store.get(), "!", 1, page * kPageBytes + 2047) == 1);
    }
    REQUIRE(::fsync(store.get()) == 0);
  }
  run.steady.release();
  run.check_stopped({"store"});
}

TEST_CASE("run store: it is private and nameless, and nothing is left behind") {
  NEEDS_PAGING();
  MostlyEvicted run(0);
  CHECK(fs::is_empty(run.store_folder.path()));
  CHECK(fs::status(run.store()).permissions() == (fs::perms::owner_read | fs::perms::owner_write));
  run.steady.release();
  check_verified(run.front.finish());
  run.check_nothing_is_left();
}

TEST_CASE("run store: it works where io_uring is blocked") {
  NEEDS_PAGING();
  MostlyEvicted run(2, {workload("restricted"), "no-io-uring"});
  run.steady.release();
  check_verified(run.front.finish());
}

// Each program that comes and goes stores 12 MiB, so the limit holds only if slots are reused.
TEST_CASE("run store: finished processes leave no slots or descriptors") {
  NEEDS_PAGING();
  // It pauses and counts with builtins, since any process would add descriptors of its own. The
  // pager may have opened the shell's own pagemap and mem meanwhile.
  const char* const script = R"sh(
    exec 9<> <(:)
    count() { read -t 0.3 -u 9; set -- /proc/$PPID/fd/*; now=$#; }
    count; before=$now
    test "$before" -gt 3 || echo "the pager's descriptors cannot be listed" >&2
    for round in 1 2 3 4 5 6; do "$0" fork || exit; done
    for attempt in {1..30}; do count; test "$now" -le $((before + 2)) && exit; done
    echo "descriptors: $before, then $(readlink /proc/$PPID/fd/*)" >&2)sh";
  check_verified(run(limited({"--fsize=" + std::to_string(80 * kMiB)}) +
                     under_pager({"--quiet", "--memory", "4M", "--store", "file"},
                                 {"bash", "-c", script, workload("processes")})));
}

}  // namespace
}  // namespace mpager::testing

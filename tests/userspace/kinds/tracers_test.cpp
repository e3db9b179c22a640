// A process can have only one tracer, so mpager must leave that place to strace and gdb.
#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

// Go's script for gdb would only slow it down.
const CommandLine kGdb{
    "gdb",  "-batch",           "-nx", "-readnever", "-iex", "set debuginfod enabled off",
    "-iex", "set auto-load off"};

// A paged program that waits for SIGUSR1.
struct WaitingSpecimen {
  explicit WaitingSpecimen(const std::string& program)
      : paged(kStrictQuarterHeap, {program, "wait"}) {
    paged->await_output("ready");
    pid = std::to_string(find_descendant(paged->pid(), std::filesystem::path(program).filename()));
  }

  void check_ending() {
    const Outcome outcome = paged->finish(kCaseLimit);
    check_verified(outcome);
    CHECK(outcome.out == "paged\nready\nverified\n");
  }

  PagedProcess paged;
  std::string pid;
};

TEST_CASE("run kinds: strace attaches") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("strace"), "strace is not installed");
  for_each_specimen([](const std::string& program) {
    WaitingSpecimen waiting(program);
    Process tracer({"sh", "-c", "exec strace -f -p $0 2>&1", waiting.pid});
    tracer.await_output("attached");
    ::kill(waiting.paged->pid(), SIGUSR1);
    waiting.check_ending();
    const std::string trace = tracer.finish(kCaseLimit).out;
    CHECK_MESSAGE(contains(trace, "--- SIGUSR1"), trace);
    CHECK_MESSAGE(contains(trace, "exit_group(0"), trace);
  });
}

TEST_CASE("run kinds: gdb attaches") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("gdb"), "gdb is not installed");
  for_each_specimen([](const std::string& program) {
    WaitingSpecimen waiting(program);
    const Outcome debugger =
        Process(kGdb + CommandLine{"-p", waiting.pid, "-ex", "signal SIGUSR1"}).finish(kCaseLimit);
    REQUIRE_MESSAGE(contains(debugger.out, "exited normally"), debugger.out, debugger.err);
    waiting.check_ending();
  });
}

// A program that is traced from its start may be out of mpager's reach.
void check_paged_or_named(const Outcome& outcome, const std::string& program) {
  INFO(outcome.out, outcome.err);
  CHECK(outcome.status == 0);
  CHECK(contains(outcome.out, "verified\n"));
  CHECK(contains(outcome.out, "paged\n") != contains(outcome.err, "mpager: " + program + " (pid "));
}

TEST_CASE("run kinds: started by strace, inside the run or around it") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("strace"), "strace is not installed");
  for_each_specimen([](const std::string& program) {
    const ScratchDir folder;
    const CommandLine strace{"strace", "-f", "-e", "trace=execve", "-o", folder / "trace"};
    const CommandLine options = kQuarterHeap + CommandLine{"--quiet"};
    const CommandLine command{program, "check"};
    for (const CommandLine& both :
         {under_pager(options, strace + command), strace + under_pager(options, command)}) {
      CAPTURE(both[0]);
      check_paged_or_named(Process(both).finish(kCaseLimit), program);
      CHECK(contains(read_file(folder / "trace"), "execve(\"" + program));
    }
  });
}

TEST_CASE("run kinds: started by gdb") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("gdb"), "gdb is not installed");
  for_each_specimen([](const std::string& program) {
    PagedProcess paged({"--memory", "1G"}, kGdb + CommandLine{"-ex", "run check", program});
    const Outcome outcome = paged->finish(kCaseLimit);
    INFO(outcome.out, outcome.err);
    CHECK(contains(outcome.out, "verified\n"));
    CHECK(contains(outcome.out, "exited normally"));
  });
}

}  // namespace
}  // namespace mpager::testing

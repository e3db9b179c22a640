// Every kind of program gets its signals and ends as it would natively, or else is stopped.
#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("run kinds: exit status and crashes") {
  NEEDS_PAGING();
  for_each_specimen([](const std::string& program) {
    for (const std::string action : {"exit", "crash"}) {
      CAPTURE(action);
      const CommandLine command{"prlimit", "--core=0", program, action};
      const int native = Process(command).finish(kCaseLimit).status;
      REQUIRE(native != 0);
      const Outcome outcome = PagedProcess(kStrictQuarterHeap, command)->finish(kCaseLimit);
      CHECK_MESSAGE(outcome.status == native, outcome.err);
      CHECK(outcome.out == "paged\n");
    }
  });
}

TEST_CASE("run kinds: a signal that is handled, and one that kills") {
  NEEDS_PAGING();
  for_each_specimen([](const std::string& program) {
    const auto outcome_of = [&](int signal) {
      PagedProcess paged(kStrictQuarterHeap, {program, "wait"});
      paged->await_output("ready");
      ::kill(paged->pid(), signal);
      return paged->finish(kCaseLimit);
    };
    const Outcome handled = outcome_of(SIGUSR1);
    check_verified(handled);
    CHECK(handled.out == "paged\nready\nverified\n");
    CHECK(outcome_of(SIGTERM).status == 128 + SIGTERM);
  });
}

TEST_CASE("run kinds: killing the pager stops the program, idle or faulting") {
  NEEDS_PAGING();
  for_each_specimen([](const std::string& program) {
    for (const std::string action : {"wait", "churn"}) {
      CAPTURE(action);
      PagedProcess paged(kStrictQuarterHeap, {program, action});
      paged->await_output("ready");
      const pid_t pid = find_descendant(paged->pid(), std::filesystem::path(program).filename());
      ::kill(find_descendant(paged->pid(), "mpager-pager"), SIGKILL);
      const Outcome outcome = paged->finish(kCaseLimit);
      check_own_failure(outcome, {"pager"});
      CHECK(outcome.out == "paged\nready\n");
      CHECK_FALSE(contains(outcome.err, "CORRUPT"));
      CHECK(eventually([&] { return !is_alive(pid); }));
    }
  });
}

}  // namespace
}  // namespace mpager::testing

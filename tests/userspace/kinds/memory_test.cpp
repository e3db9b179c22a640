// Every kind of program has right memory, within its budget.
#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/kinds/specimens.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("run kinds: a heap of four times the budget keeps the memory bound") {
  NEEDS_PAGING();
  for_each_specimen([](const std::string& program) {
    PagedProcess paged({"--memory", "32M", "--store", "file", "--no-direct", "--strict"},
                       {program, "large"});
    const uint64_t peak = peak_memory_of(*paged, kCaseLimit);
    const Outcome outcome = paged->finish(std::chrono::seconds(1));
    check_verified(outcome);
    CHECK(outcome.out == "paged\npaged\nverified\n");
    check_really_paged(paged.stats());
    check_memory_bound(peak, paged.stats());
  });
}

TEST_CASE("run kinds: a heap that was filled under an ample budget can be squeezed later") {
  NEEDS_PAGING();
  for_each_specimen([](const std::string& program) {
    PagedProcess paged({"--memory", "1G", "--store", "file", "--no-direct", "--strict"},
                       {program, "wait"});
    paged->await_output("ready");
    const CommandLine ctl{"ctl", std::to_string(paged->pid())};
    REQUIRE(run_mpager(ctl + CommandLine{"memory", "4M"}).status == 0);
    CHECK(eventually([&] {
      return Stats(run_mpager(ctl + CommandLine{"status", "--json"}).out)["evictions"] >
             12 * kMiB / kPageBytes;
    }));
    ::kill(paged->pid(), SIGUSR1);
    const Outcome outcome = paged->finish(kCaseLimit);
    check_verified(outcome);
    CHECK(outcome.out == "resident\nready\nverified\n");
    check_really_paged(paged.stats());
  });
}

TEST_CASE("run kinds: a static array") {
  for_each_specimen(
      [](const std::string& program) {
        check_heaps_are_paged({program, "array"}, 1);
      },
      {"rust"});
}

TEST_CASE("run kinds: memory that the program's own instructions map") {
  for_each_specimen(
      [](const std::string& program) {
        check_heaps_are_paged({program, "raw"}, 1);
      },
      {"rust"});
}

TEST_CASE("run kinds: fork") {
  for_each_specimen(
      [](const std::string& program) {
        check_heaps_are_paged({program, "fork"}, 2);
      },
      {"go", "cgo"});
}

TEST_CASE("run kinds: joined and detached threads") {
  for_each_specimen([](const std::string& program) {
    check_heaps_are_paged({program, "threads"}, 2);
  });
}

}  // namespace
}  // namespace mpager::testing

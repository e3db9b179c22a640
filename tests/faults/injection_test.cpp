// Whatever fails, the outcome is right data or a stop with a clear message.
#include "tests/faults/injection.hpp"

#include "tests/soak/soak.hpp"
#include "userspace/os/io/io_queue.hpp"

namespace mpager::testing {
namespace {

TEST_CASE("faults: each mishap under run and in regions") {
  NEEDS_PAGING();
  inject_failures(0, seeds_in_a_cycle(Libc::kGlibc), Libc::kGlibc);
}

#define NEEDS_MUSL_FAMILY() \
  SKIP_UNLESS(std::filesystem::exists(workload("kinds/musl/family")), "musl-gcc is not installed")

TEST_CASE("faults: each mishap under a static musl program") {
  NEEDS_PAGING();
  NEEDS_MUSL_FAMILY();
  // An unmanaged program would get through every trial.
  PagedProcess paged({"--memory", "2M", "--no-direct", "--strict"},
                     {workload("kinds/musl/family")});
  check_verified(paged->finish());
  check_really_paged(paged.stats());
  inject_failures(0, seeds_in_a_cycle(Libc::kStaticMusl), Libc::kStaticMusl);
}

TEST_CASE("faults: opening a pager never hangs, whichever allocation is the first to fail") {
  NEEDS_PAGING();
  const ScratchDir folder;
  int refusals = 0;
  for (uint64_t after = 0;; ++after) {
    CAPTURE(after);
    REQUIRE(after < 5000);
    const Injection injection;
    injection.arm(FAULT_NO_MEMORY, after, UINT64_MAX);
    Process process(injection.prefix() + CommandLine{workload("regions/journal"), "thread", "file",
                                                     "cached", folder.path()});
    REQUIRE(process.exits_within(std::chrono::seconds(60)));
    const Outcome outcome = process.finish();
    if (contains(outcome.out, "opened")) {
      break;
    }
    refusals += contains(outcome.err, "stopped: out of memory") ? 1 : 0;
  }
  CHECK(refusals > 0);
}

// Not among the sanitized "faults", since a sanitizer's malloc goes before the injector's.
TEST_CASE("commands: whichever of the last allocations fails, there is no crash") {
  const ScratchDir folder;
  CommandLine command{build_path("mpager")};
  SUBCASE("listing folders") { command = command + CommandLine{"ctl", "no-such-run", "status"}; }
  SUBCASE("refits that follow a failed one") {
    write_file(folder / "scan", run({"seq", "200"}).out);
    command = command + CommandLine{"sim", folder / "scan", "--policy=markov", "--capacity=16",
                                    "--threads=1"};
  }
  int reports = 0;
  for (uint64_t from_end = 1; from_end <= 160; ++from_end) {
    CAPTURE(from_end);
    const Injection unhindered;  // each time, since what is in the folders may change
    unhindered.arm(FAULT_NO_MEMORY, UINT64_MAX, 0);
    run(unhindered.prefix() + command);
    const Injection injection;
    injection.arm(FAULT_NO_MEMORY, unhindered.calls_seen() - from_end, 1);
    const Outcome outcome = run(injection.prefix() + command);
    CHECK(outcome.status < 128);
    reports += contains(outcome.err, "out of memory") ? 1 : 0;
  }
  CHECK(reports > 0);
}

TEST_CASE("store: it is made NOCOW while it is empty, and a mapped file is not") {
  const ScratchDir folder;
  const auto nocow_files_of = [](const CommandLine& command) {
    const Injection injection;
    const Outcome outcome = run(injection.prefix() + command);
    REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
    return injection.nocow_files();
  };
  const std::string journal = workload("regions/journal");
  CHECK(nocow_files_of({journal, "portable", "file", "cached", folder.path()}) == 1);
  // This pager opens a store too, since its folder is named.
  CHECK(nocow_files_of({journal, "portable", "mapped", "cached", folder.path()}) == 1);
  NEEDS_PAGING();
  CHECK(nocow_files_of(under_pager({"--memory", "4M"}, {"true"})) == 1);
}

SOAK_TEST("failures: each has a right outcome") {
  NEEDS_PAGING();
  report_progress(inject_failures(soak_setting("SOAK_SEED", 1), soak_setting("SOAK_FAILURES", 500),
                                  Libc::kGlibc));
}

SOAK_TEST("musl-failures: the same under a static musl program") {
  NEEDS_PAGING();
  NEEDS_MUSL_FAMILY();
  report_progress(inject_failures(soak_setting("SOAK_SEED", 1), soak_setting("SOAK_FAILURES", 500),
                                  Libc::kStaticMusl));
}

TEST_CASE("faults: a slow read holds up no other thread's faults") {
  NEEDS_PAGING();
  SKIP_UNLESS(IoQueue::has_io_uring(), "io_uring is blocked here");
  const ScratchDir folder;
  const std::string program = workload("regions/slow_read");
  CommandLine command;
  const CommandLine options{"--quiet", "--memory", "2M", "--prefetch", "off", "--policy", "lru"};
  SUBCASE("run") { command = under_pager(options, {program, folder.path(), "plain"}); }
  SUBCASE("run, through the page cache") {
    command = under_pager(options + CommandLine{"--no-direct"}, {program, folder.path(), "plain"});
  }
  for (const char* mode : {"thread", "inline", "portable"}) {
    SUBCASE(mode) { command = {program, folder.path(), mode}; }
  }
  const Injection injection;
  Process process(injection.prefix() + command);
  process.await_output("ready");
  injection.arm(FAULT_HELD_READ, 0, 1);
  write_file(folder / "read", "");
  REQUIRE(eventually([&] { return injection.in_calls() + injection.in_rings() == 1; }));
  write_file(folder / "overtake", "");
  process.await_output("overtaken");
  injection.release_held_read();
  check_verified(process.finish());
}

}  // namespace
}  // namespace mpager::testing

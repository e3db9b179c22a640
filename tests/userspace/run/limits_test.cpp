// The caller's resource limits apply to the program, not to mpager.
#include <sys/resource.h>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

void check_pages_within(const CommandLine& limits) {
  const ScratchDir folder;
  const SteadyWorkload steady;
  steady.release();
  check_verified(
      run(limited(limits) +
          under_pager(kQuiet + CommandLine{"--stats", folder / "stats"}, steady.command(12, 0))));
  check_really_paged(Stats(read_file(folder / "stats")));
}

TEST_CASE("run limits: the program starts with exactly the caller's") {
  NEEDS_PAGING();
  const CommandLine caller{"prlimit",          "--cpu=50:60",       "--fsize=4096:",
                           "--stack=200000:",  "--nofile=20:200",   "--nproc=5000:",
                           "--memlock=0:4096", "--sigpending=9:99", "--rttime=7000:8000"};
  const CommandLine probe{"cat", "/proc/self/limits"};
  const Outcome paged = run(caller + under_pager(kQuiet, probe));
  CHECK(paged.err == "");
  CHECK(paged.out == run(caller + probe).out);
}

TEST_CASE("run limits: soft ones do not bind mpager") {
  NEEDS_PAGING();
  check_pages_within({"--fsize=4096:", "--nofile=16:", "--stack=32768:"});

  const SteadyWorkload steady;
  const Process front(limited({"--cpu=1000:"}) + under_pager(kQuiet, steady.command(1, 0)));
  front.await_output("ready");
  rlimit cpu{};
  REQUIRE(::prlimit(find_descendant(front.pid(), "mpager-pager"), RLIMIT_CPU, nullptr, &cpu) == 0);
  CHECK(cpu.rlim_cur == cpu.rlim_max);
}

TEST_CASE("run limits: mpager lives within tight hard ones") {
  NEEDS_PAGING();
  for (const std::string limit :
       {"--stack=65536", "--as=150000000", "--data=100000000", "--nofile=32"}) {
    CAPTURE(limit);
    check_pages_within({limit});
  }
}

TEST_CASE("run limits: a hard one that ends the pager is named, with the fix") {
  NEEDS_PAGING();
  const std::pair<std::string, std::string> cases[] = {
      {"--cpu=1", "-Ht 1`"}, {"--fsize=4194304", "-Hf 4096`"}, {"--nofile=16", "-Hn 16`"}};
  for (const auto& [limit, name] : cases) {
    // Each process is short, so that only the pager's time adds up.
    const SteadyWorkload steady;
    steady.release();
    const CommandLine repeat{"sh", "-c", R"(while "$@"; do :; done)", "sh"};
    Process front(limited({limit}) + under_pager(kQuiet, repeat + steady.command(16, 0)));
    check_own_failure(front.finish(60s), {name, "ulimit -S"});
  }
}

}  // namespace
}  // namespace mpager::testing

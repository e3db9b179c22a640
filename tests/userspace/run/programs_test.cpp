// Real programs give their native result in half of their native footprint.
#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

// Pages that fork shares are where a pager can lose more RAM than it saves.
enum class Sharing { kLittle, kMuch };

void check_program(const std::string& name, unsigned scale, const CommandLine& options = {},
                   Sharing sharing = Sharing::kLittle) {
  NEEDS_PAGING();
  const ScratchDir folder;
  const std::optional<CommandLine> command = prepare_program(name, scale, folder);
  if (!command) {
    return skip(name + " is not installed");
  }
  Process native(*command);
  const uint64_t footprint = peak_memory_of(native, 60s);
  const Outcome expected = native.finish();
  REQUIRE_MESSAGE(expected.status == 0, expected.err);

  PagedProcess paged(options + CommandLine{"--memory", std::to_string(footprint / 2)}, *command);
  const uint64_t peak = peak_memory_of(*paged, 150s);
  const Outcome outcome = paged->finish(1s);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(outcome.err == expected.err);
  const bool same_output = outcome.out == expected.out;  // too long to print
  CHECK(same_output);
  check_really_paged(paged.stats());
  check_memory_bound(peak, paged.stats());
  if (sharing == Sharing::kMuch) {
    CHECK(peak <= footprint);
  }
}

// The programs that fault most use the page cache, to keep the tests quick on a slow disk.
const CommandLine kCached{"--no-direct"};

TEST_CASE("run program: sort") { check_program("sort", 8, kCached); }
TEST_CASE("run program: xz") { check_program("xz", 6, kCached); }
TEST_CASE("run program: sqlite3") { check_program("sqlite3", 15); }
TEST_CASE("run program: python3") { check_program("python", 12, kCached); }
TEST_CASE("run program: python3 with a process pool") { check_program("python-pool", 25); }
TEST_CASE("run program: numpy") { check_program("numpy", 14, kCached); }
TEST_CASE("run program: g++") { check_program("g++", 10, kCached); }
TEST_CASE("run program: node") { check_program("node", 25, kCached); }
TEST_CASE("run program: a shell pipeline") { check_program("pipeline", 15, kCached); }
TEST_CASE("run program: stress-ng") { check_program("stress-ng", 12, kCached); }
TEST_CASE("run program: redis-server with BGSAVE") {
  check_program("redis", 25, kCached, Sharing::kMuch);
}
TEST_CASE("run program: gunicorn with four preforked workers") {
  check_program("gunicorn", 15, kCached, Sharing::kMuch);
}

TEST_CASE("run program: the benchmark prints both of its tables") {
  NEEDS_PAGING();
  const Outcome outcome =
      run({build_path("bench_workloads"), "--programs", "python", "--scale", "2", "--rounds", "1"});
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  for (const char* part : {"memory / native", "A / defaults", "| python", "| geometric mean"}) {
    CHECK_MESSAGE(contains(outcome.out, part), outcome.out);
  }
  CHECK_FALSE(contains(outcome.out, "nan"));
}

}  // namespace
}  // namespace mpager::testing

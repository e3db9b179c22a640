// Other people's tests give the same verdict under the pager as they do natively.
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <regex>
#include <utility>

#include "tests/soak/soak.hpp"
#include "tests/support/process_tree.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

struct Suite {
  std::string name;
  CommandLine command;
  // Matches the parts of the output that must be there, and the same in both runs.
  std::string verdict;
  // By default half of the native footprint.
  std::string budget;
  std::string user;
  bool is_strict = false;
};

// Sorted, since some suites run their tests side by side.
std::vector<std::string> verdict_in(const Outcome& outcome, const std::string& pattern) {
  const std::regex verdict(pattern);
  std::istringstream lines(outcome.out + outcome.err);
  std::vector<std::string> found;
  for (std::string line; std::getline(lines, line);) {
    if (std::smatch match; std::regex_search(line, match, verdict)) {
      found.push_back(match.str());
    }
  }
  std::ranges::sort(found);
  return found;
}

std::string summary_of(const std::vector<std::string>& verdict) {
  return verdict.size() > 3 ? fmt::format("{} results", verdict.size())
                            : fmt::format("{}", fmt::join(verdict, "; "));
}

void compare(const Suite& suite) {
  INFO(suite.name);
  const bool changes_user = !suite.user.empty();
  Process native((changes_user ? CommandLine{"runuser", "-u", suite.user, "--"} : CommandLine{}) +
                 suite.command);
  const uint64_t footprint = peak_memory_of(native, 600s);
  const Outcome expected = native.finish(1s);
  REQUIRE_MESSAGE(expected.status == 0, expected.out, expected.err);
  const std::vector<std::string> verdict = verdict_in(expected, suite.verdict);
  REQUIRE_MESSAGE(!verdict.empty(), expected.out, expected.err);

  const PublicCopy copy;
  const std::string budget = suite.budget.empty() ? std::to_string(footprint / 2) : suite.budget;
  Process paged(CommandLine{copy / "mpager", "run", "--quiet", "--no-direct", "--memory", budget,
                            "--stats", copy / "stats"} +
                (suite.is_strict ? CommandLine{"--strict"} : CommandLine{}) +
                (changes_user ? CommandLine{"--user", suite.user, "--"} : CommandLine{"--"}) +
                suite.command);
  const Outcome outcome = paged.finish(1800s);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.out, outcome.err);
  std::vector<std::string> differences;
  std::ranges::set_symmetric_difference(verdict, verdict_in(outcome, suite.verdict),
                                        std::back_inserter(differences));
  CHECK_MESSAGE(differences.empty(), fmt::format("{}", fmt::join(differences, "\n")));
  const Stats stats(read_file(copy / "stats"));
  check_really_paged(stats);
  report_progress(fmt::format("{:<18} {:>4} MiB native, {:>3} MiB budget, {:>8} evictions: {}",
                              suite.name, footprint / kMiB, stats["budget_bytes"] / kMiB,
                              stats["evictions"], summary_of(verdict)));
}

void compare_python(std::initializer_list<const char*> modules) {
  NEEDS_PAGING();
  // Another python3 on the PATH would not have Debian's copy of the suite.
  const std::string python = "/usr/bin/python3";
  SKIP_UNLESS(run({python, "-c", "import test.test_list"}).status == 0,
              "CPython's regression suite is not installed");
  for (const std::string module : modules) {
    SUBCASE(module.c_str()) {
      compare({.name = module,
               .command = {python, "-B", "-m", "test", "--verbose", "--randseed=1", module},
               .verdict = R"(^Ran \d+ tests|^OK.*|^FAILED.*)"});
    }
  }
}

SOAK_TEST("python: memory-heavy modules of CPython's regression suite") {
  compare_python({"test_array", "test_bytes", "test_deque", "test_dict", "test_gc", "test_json",
                  "test_list", "test_sort", "test_mmap", "test_pickle", "test_set", "test_zlib"});
}

TEST_CASE("run suite: CPython's tests of lists") { compare_python({"test_list"}); }

TEST_CASE("run suite: pipelines of a static BusyBox") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("busybox") && run({"sh", "-c", "ldd $(command -v busybox)"}).status != 0,
              "no static busybox is installed");
  const ScratchDir folder;
  compare({.name = "busybox",
           .command = {"busybox", "sh", source_path("tests/soak/busybox.sh"), folder.path()},
           .verdict = R"(^\w+: \w{32})",
           .is_strict = true});
}

// `tests` is a pattern for their names.
void compare_go(const std::string& package, const std::string& budget,
                const std::string& tests = "^Test") {
  const ScratchDir folder;
  // The runtime's tests build programs too.
  const CommandLine offline{"GOPROXY=off", "GOTOOLCHAIN=local",
                            "GOCACHE=" + build_path("go-cache").string()};
  const auto go = [&](const CommandLine& arguments) {
    const Outcome outcome =
        Process(CommandLine{"env"} + offline + CommandLine{"go"} + arguments).finish(600s);
    REQUIRE_MESSAGE(outcome.status == 0, outcome.out, outcome.err);
    return outcome.out.substr(0, outcome.out.find('\n'));
  };
  go({"test", "-c", "-o", folder / "tests", package});
  const std::string sources = go({"list", "-f", "{{.Dir}}", package});
  compare({.name = "go " + package,
           .command = CommandLine{"env", "-C", sources, "PWD=" + sources} + offline +
                      CommandLine{folder / "tests", "-test.short", "-test.v", "-test.timeout=25m",
                                  "-test.run=" + tests},
           .verdict = R"(^--- \w+: \w+)",
           .budget = budget,
           .is_strict = true});
}

SOAK_TEST("go: packages of the standard library") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("go"), "Go is not installed");
  // Most end too soon for their footprint to be measured well.
  for (const char* package :
       {"archive/zip", "bytes", "compress/flate", "encoding/json", "go/parser", "image/png",
        "math/big", "os/exec", "reflect", "regexp", "strings", "sync"}) {
    SUBCASE(package) { compare_go(package, "4M"); }
  }
  SUBCASE("runtime") {
    compare_go("runtime", "32M",
               "^Test(.*G[Cc]|.*Alloc|.*MemStats|Arena|Finalizer|Map|Memclr|Memmove$|Mmap|Page|"
               "Physical|Scav|Stack)");
  }
}

SOAK_TEST("stress-ng: its memory stressors verify what they read") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("stress-ng"), "stress-ng is not installed");
  const ScratchDir folder;
  const CommandLine stressors[] = {{"vm", "--vm-bytes", "32M"},
                                   {"mmap", "--mmap-bytes", "32M"},
                                   {"mremap", "--mremap-bytes", "32M"},
                                   {"madvise"},
                                   {"malloc", "--malloc-bytes", "64K", "--malloc-max", "2048"},
                                   {"brk", "--brk-ops", "100000"},
                                   {"fork"}};
  for (CommandLine options : stressors) {
    const std::string name = std::exchange(options[0], "2");
    SUBCASE(name.c_str()) {
      // Some stressors use little private memory, so `vm` keeps up the pressure beside them.
      const CommandLine pressure{"--vm", "1", "--vm-bytes", "16M", "--vm-keep"};
      compare({.name = "stress-ng " + name,
               .command = CommandLine{"stress-ng", "--verify", "--timeout", "3", "--temp-path",
                                      folder.path(), "--" + name} +
                          options + (name == "vm" ? CommandLine{} : pressure),
               .verdict = R"(\w*successful run completed|fail: .*|finished prematurely)",
               .budget = "8M"});
    }
  }
}

SOAK_TEST("java: a compiler and a garbage-collected heap") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("javac"), "no JDK is installed");
  for (const std::string collector : {"G1", "Serial"}) {
    SUBCASE(collector.c_str()) {
      compare({.name = "java " + collector,
               .command = {"java", "-Xmx128m", "-XX:+Use" + collector + "GC",
                           source_path("tests/soak/Churn.java")},
               .verdict = "^verified.*"});
    }
  }
}

SOAK_TEST("postgres: pgbench, then sorts and joins in private memory") {
  NEEDS_PAGING();
  // Its user may be unable to read the source tree.
  const std::string script = read_file(source_path("tests/soak/postgres.sh"));
  SKIP_UNLESS(run({"sh", "-c", script, "postgres.sh", "--find"}).status == 0,
              "PostgreSQL is not installed");
  const ScratchDir folder;
  std::filesystem::permissions(folder.path(), std::filesystem::perms{01777});
  compare({.name = "postgres",
           .command = {"sh", "-c", script, "postgres.sh", folder.path()},
           .verdict = R"(processed: \d+/\d+|^verified.*)",
           .budget = "8M",
           .user = ::geteuid() == 0 ? "nobody" : ""});
}

}  // namespace
}  // namespace mpager::testing

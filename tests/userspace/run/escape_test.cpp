// What runs outside the budget is named, and --strict makes it an error.
#include <unistd.h>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/case_checks.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

const CommandLine kStrict = kQuiet + CommandLine{"--strict"};

// Both say "ran".
constexpr const char* kSource = R"(
#include <unistd.h>
int main() { return write(1, "ran\n", 4) != 4; })";
constexpr const char* kNarrowSource = R"(
void _start() {
  asm volatile("int $0x80; mov $1, %%eax; xor %%ebx, %%ebx; int $0x80"
               : : "a"(4), "b"(1), "c"("ran\n"), "d"(4));
})";

bool compile(const std::string& program, const CommandLine& flags, const char* source = kSource) {
  return run(CommandLine{"cc", "-xc", "-", "-o", program} + flags, source).status == 0;
}

void check_escape(const CommandLine& command, const std::string& program,
                  const std::string& reason) {
  const Outcome named = run(under_pager(kQuiet, command));
  INFO(named.err);
  CHECK(named.status == 0);
  CHECK(named.out == "ran\n");
  CHECK(contains(named.err, "mpager: " + program + " (pid "));
  CHECK(contains(named.err, reason));
  const Outcome strict = run(under_pager(kStrict, command));
  check_own_failure(strict, {"--strict", program, reason});
  CHECK(strict.out.empty());
}

TEST_CASE("run escapes: a short-lived 32-bit program, however it is started") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const std::string program = folder / "narrow";
  SKIP_UNLESS(compile(program, {"-m32", "-static", "-nostdlib"}, kNarrowSource) &&
                  run({program}).status == 0,
              "32-bit programs do not run here");
  const CommandLine commands[] = {
      {program},
      {"sh", "-c", R"("$0"; true)", program},
      {"env", "-i", "PATH=/nowhere:" + folder.path().string(), "narrow"},
      {"python3", "-c", "import os, sys; os.waitpid(os.posix_spawn(sys.argv[1], ['x'], {}), 0)",
       program}};
  for (const CommandLine& command : commands) {
    check_escape(command, program, "64-bit");
  }

  write_file(folder / "script", "#! " + program + " true\n");
  fs::permissions(folder / "script", fs::perms{0755});
  check_escape({folder / "script"}, program, "64-bit");

  PagedProcess thrice({"--memory", "4M"}, {"sh", "-c", R"("$0"; "$0"; "$0")", program});
  CHECK(contains(thrice->finish().err, "and 2 more"));
  CHECK(contains(thrice.stats().json(), R"("count": 3)"));
}

TEST_CASE("run escapes: a static program that strace starts") {
  NEEDS_PAGING();
  const ScratchDir folder;
  SKIP_UNLESS(is_installed("strace") && compile(folder / "static", {"-static"}),
              "this needs strace and a static C library");
  check_escape({"strace", "-f", "-o", "/dev/null", folder / "static"}, folder / "static",
               "could not trace");
}

TEST_CASE("run escapes: a setuid program") {
  NEEDS_PAGING();
  SKIP_UNLESS(::geteuid() == 0, "this needs root");
  const ScratchDir folder;
  const std::string program = folder / "setuid";
  REQUIRE(compile(program, {}));
  REQUIRE(::chown(program.c_str(), 65534, 65534) == 0);
  fs::permissions(program, fs::perms{04750});
  SKIP_UNLESS(!contains(run({"findmnt", "-no", "OPTIONS", "-T", program}).out, "nosuid") &&
                  contains(read_file("/proc/self/status"), "NoNewPrivs:\t0"),
              "setuid has no effect here");
  check_escape({program}, program, "setuid");
}

TEST_CASE("run escapes: a program that opts out") {
  NEEDS_PAGING();
  check_escape({"env", "MPAGER_PAGER=", "/bin/echo", "ran"}, fs::canonical("/bin/echo"),
               "MPAGER_PAGER is empty");
}

TEST_CASE("run escapes: --strict accepts managed programs, scripts and the loader") {
  NEEDS_PAGING();
  const char* const script = R"(env -i /bin/true; /lib64/ld-linux-x86-64.so.2 /bin/true
                                /etc/passwd 2>/dev/null; ldd --version >/dev/null; "$0" fork)";
  check_verified(run(under_pager(kStrict, {"sh", "-c", script, workload("processes")})));
}

// The workload holds its memory until the folder has a file named stop.
CommandLine holding(const std::string& name, const ScratchDir& folder) {
  return {"sh",
          "-c",
          R"(until test -e "$2"; do sleep 0.1; done | "$0" "$1")",
          workload("hidden_memory"),
          name,
          folder / "stop"};
}

TEST_CASE("run escapes: much shared memory or stack") {
  NEEDS_PAGING();
  const ScratchDir folder;
  check_own_failure(Process(under_pager(kStrict, holding("hold-shared", folder))).finish(30s),
                    {"hidden_memory", "shared"});
  check_own_failure(Process(under_pager(kStrict, holding("hold-stack", folder))).finish(30s),
                    {"hidden_memory", "stacks"});
}

TEST_CASE("run escapes: much locked memory") {
  NEEDS_PAGING();
  check_named_as_escape({workload("hidden_memory"), "hold-locked"});
}

TEST_CASE("run escapes: unevictable memory is reported for its process, also once it has ended") {
  NEEDS_PAGING();
  const ScratchDir folder;
  PagedProcess paged({"--memory", "4M", "--no-direct"}, holding("hold-locked", folder));
  paged->await_output("ready");
  const Stats live(run_mpager({"ctl", std::to_string(paged->pid()), "status", "--json"}).out);
  uint64_t most = 0;
  uint64_t total = 0;
  for (const std::string index : {"0", "1", "2"}) {
    most = std::max(most, live["processes/" + index + "/unevictable_bytes"]);
    total += live["processes/" + index + "/unevictable_bytes"];
  }
  CHECK(most >= 28 * kMiB);
  CHECK(total - most <= kMiB);
  write_file(folder / "stop", "");
  const Outcome outcome = paged->finish();
  CHECK_MESSAGE(outcome.status == 0, outcome.err);
  CHECK(paged.stats()["ended_processes/0/unevictable_bytes"] >= 28 * kMiB);
}

uint64_t wakes_of(pid_t pid) {
  uint64_t wakes = 0;
  for (const auto& thread : fs::directory_iterator("/proc/" + std::to_string(pid) + "/task")) {
    const std::string status = read_file(thread.path() / "status");
    const std::string key = "\nvoluntary_ctxt_switches:";
    wakes += std::stoull(status.substr(status.find(key) + key.size()));
  }
  return wakes;
}

TEST_CASE("run idle: the pager and the agent sleep while the program does") {
  NEEDS_PAGING();
  const Process front(under_pager(kQuiet, {"sh", "-c", "echo ready; sleep 600; true"}));
  front.await_output("ready");
  const pid_t pager = find_descendant(front.pid(), "mpager-pager");
  const pid_t shell = find_descendant(front.pid(), "sh");
  const pid_t agent = find_agent(front.pid(), shell);
  const auto wakes = [&] { return wakes_of(pager) + wakes_of(shell) + wakes_of(agent); };
  CHECK(eventually([&] {
    const uint64_t before = wakes();
    return !front.exits_within(1500ms) && wakes() == before;
  }));
}

}  // namespace
}  // namespace mpager::testing

// A program that confines itself, with seccomp, namespaces or limits, is paged like any other.
#include "tests/support/browser.hpp"
#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/case_checks.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

CommandLine sandboxed(const std::string& installer, const std::string& name) {
  return {workload("sandboxes"), installer, name};
}

// The program is right whether or not it can be paged, and mpager says that it cannot.
void check_escape_under_filter(const std::string& installer, const std::string& name) {
  CAPTURE(installer);
  check_verified(Process(sandboxed(installer, name)).finish(kCaseLimit));
  NEEDS_PAGING();
  check_named_as_escape(sandboxed(installer, name));
}

TEST_CASE("run seccomp: an allow-list that kills, through exit") {
  for (const char* installer : {"prctl", "syscall", "tsync"}) {
    check_within_budget(sandboxed(installer, "kill"));
  }
}
TEST_CASE("run seccomp: a filter on all threads that refuses, and is not weakened") {
  check_within_budget(sandboxed("tsync", "refuse"));
}
TEST_CASE("run seccomp: a filter that reaches a running thread") {
  check_within_budget(sandboxed("tsync", "threads"));
}
TEST_CASE("run seccomp: one thread's filter leaves the others' children in the budget") {
  check_within_budget(sandboxed("prctl", "other-thread"));
  check_within_budget(sandboxed("assembly", "other-thread"));
}
TEST_CASE("run seccomp: MADV_FREE") { check_within_budget(sandboxed("prctl", "free")); }
TEST_CASE("run seccomp: strict mode") {
  SKIP_UNLESS(contains(read_file("/proc/self/status"), "Seccomp:\t0"), "there is a filter already");
  for (const char* installer : {"prctl", "syscall", "assembly"}) {
    check_within_budget(sandboxed(installer, "strict-mode"));
  }
}
TEST_CASE("run seccomp: a child that confines itself, as sshd's does") {
  check_within_budget(sandboxed("prctl", "fork-then-filter"));
}
TEST_CASE("run seccomp: a child forked under a filter is right, and an escape") {
  check_escape_under_filter("prctl", "fork");
}
TEST_CASE("run seccomp: a program started under a filter is right, and an escape") {
  check_escape_under_filter("syscall", "exec");
}
TEST_CASE("run seccomp: a raw filter, then a heap, MADV_FREE and exit") {
  check_within_budget(sandboxed("assembly", "kill"));
  check_within_budget(sandboxed("assembly", "free"));
}
TEST_CASE("run seccomp: a raw filter, then fork") { check_escape_under_filter("assembly", "fork"); }
TEST_CASE("run seccomp: a raw filter, then exec") { check_escape_under_filter("assembly", "exec"); }

std::string status_of_agent(const CommandLine& command) {
  HeldInput input;
  PagedProcess paged(kSmallBudget, input.feeding(command));
  paged->await_output("ready");
  const pid_t agent = find_agent(paged->pid(), find_descendant(paged->pid(), "sandboxes"));
  std::string status = read_file("/proc/" + std::to_string(agent) + "/status");
  input.end();
  check_verified(paged->finish(kCaseLimit));
  return status;
}

// The program can write the agent's memory, and so could borrow whatever the agent may do.
TEST_CASE("run seccomp: the agent is confined, and has no capabilities") {
  NEEDS_PAGING();
  const std::string status = status_of_agent(sandboxed("prctl", "hold-confined"));
  for (const char* line :
       {"Seccomp:\t2\n", "CapEff:\t0000000000000000\n", "CapPrm:\t0000000000000000\n"}) {
    CHECK_MESSAGE(contains(status, line), status);
  }
}

TEST_CASE("run seccomp: the agent gives up root with its program") {
  NEEDS_PAGING();
  const std::string status = status_of_agent(sandboxed("none", "hold-without-root"));
  for (const char* key : {"\nUid:", "\nGid:"}) {
    const size_t start = status.find(key);
    const std::string ids = status.substr(start, status.find('\n', start + 1) - start) + "\t";
    CHECK_MESSAGE(!contains(ids, "\t0\t"), ids);
  }
}

TEST_CASE("run namespaces: the program makes its own") {
  NEEDS_NAMESPACES();
  for (const char* name : {"net", "join-net", "pid", "user", "chroot"}) {
    check_within_budget({workload("isolation"), name});
  }
}

TEST_CASE("run namespaces: the program starts in new ones") {
  NEEDS_NAMESPACES();
  for (const char* flags : {"-n", "-pf", "-p"}) {
    check_within_budget({"unshare", flags, workload("isolation"), "as-started"});
  }
}

TEST_CASE("run namespaces: bubblewrap") {
  NEEDS_NAMESPACES();
  SKIP_UNLESS(is_installed("bwrap"), "bubblewrap is not installed");
  check_within_budget({"bwrap", "--unshare-all", "--die-with-parent", "--ro-bind", "/", "/",
                       "--dev", "/dev", "--proc", "/proc", workload("isolation"), "as-started"});
}

TEST_CASE("run limits: a fork with no descriptors left") {
  check_within_budget({workload("isolation"), "no-descriptors"});
}

TEST_CASE("run limits: 520 processes under a hard limit of 1,024 descriptors") {
  const CommandLine limited{"sh", "-c", R"(ulimit -n 1024 && exec "$@")", "sh"};
  const CommandLine crowd{workload("preforked"), "crowd"};
  check_verified(Process(limited + crowd).finish(kCaseLimit));
  NEEDS_PAGING();
  const ScratchDir folder;
  const CommandLine options{"--quiet", "--strict", "--no-direct",   "--memory",
                            "32M",     "--stats",  folder / "stats"};
  check_verified(Process(limited + under_pager(options, crowd)).finish(kCaseLimit));
  const Stats stats(read_file(folder / "stats"));
  check_really_paged(stats);
  CHECK(stats["processes_managed"] > 520);
}

TEST_CASE("run program: headless Chromium in its sandbox") {
  NEEDS_NAMESPACES();
  NEEDS_BROWSER();
  const PublicCopy copy;
  write_file(copy / "page.html", R"(<body><script>
    const numbers = Array.from({length: 1000000}, (_, index) => index);
    document.body.textContent = "sum " + numbers.reduce((sum, number) => sum + number);
    </script>)");
  std::filesystem::permissions(copy / "page.html", std::filesystem::perms{0644});
  // It refuses to start without its sandbox, and that refuses root.
  const CommandLine pager{copy / "mpager", "run",    "--quiet", "--no-direct",  "--memory", "64M",
                          "--user",        "nobody", "--stats", copy / "stats", "--"};
  const CommandLine browser{"env",
                            "HOME=" + copy / "",
                            "chromium",
                            "--headless",
                            "--disable-gpu",
                            "--disable-quic",
                            "--no-first-run",
                            "--disable-background-networking",
                            "--disable-component-update",
                            "--disable-sync",
                            "--host-resolver-rules=MAP * ~NOTFOUND",
                            "--user-data-dir=" + copy / "profile",
                            "--dump-dom",
                            "file://" + copy / "page.html"};
  const Outcome outcome = Process(pager + browser).finish(90s);
  REQUIRE_MESSAGE(outcome.status == 0, outcome.err);
  CHECK_MESSAGE(contains(outcome.out, "sum 499999500000"), outcome.err);
  check_really_paged(Stats(read_file(copy / "stats")));
}

}  // namespace
}  // namespace mpager::testing

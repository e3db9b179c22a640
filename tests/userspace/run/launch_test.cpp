// The command line of `mpager run`: statuses, signals, users, statistics and refusals.
#include <linux/magic.h>
#include <pwd.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/broker/mock_machine.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/control/view/status_view.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

const CommandLine kAnnounceStart{"echo", "started"};

Outcome run_script(const std::string& script, const std::string& input = "") {
  return run(under_pager(kQuiet, {"sh", "-c", script}), input);
}

void check_refused(const CommandLine& command, const std::vector<std::string>& message_parts) {
  const Outcome outcome = run(command);
  check_own_failure(outcome, message_parts);
  CHECK(outcome.out.empty());
}

TEST_CASE("run launch: the program's status is passed on") {
  NEEDS_PAGING();
  CHECK(run_script("exit 0").status == 0);
  CHECK(run_script("exit 7").status == 7);
  CHECK(run_script("exit 255").status == 255);
  CHECK(run_script("kill -TERM $$").status == 128 + SIGTERM);
  CHECK(run_script("kill -KILL $$").status == 128 + SIGKILL);
  CHECK(run_script("(exit 9) & sleep 0.1; exit 4").status == 4);
}

TEST_CASE("run launch: when it returns its name is free, however slow the agent is") {
  NEEDS_PAGING();
  const CommandLine named = kQuiet + CommandLine{"--name", unique_name()};
  Process front(under_pager(named, {"sh", "-c", "echo ready; while :; do :; done"}));
  front.await_output("ready");
  const pid_t program = find_descendant(front.pid(), "sh");
  const pid_t agent = find_agent(front.pid(), program);
  ::kill(agent, SIGSTOP);
  ::kill(program, SIGKILL);
  CHECK(front.finish().status == 128 + SIGKILL);
  CHECK_FALSE(is_alive(agent));
  CHECK(run(under_pager(named, {"true"})).err == "");
}

TEST_CASE("run launch: a command that cannot be found or run") {
  NEEDS_PAGING();
  const ScratchDir folder;
  write_file(folder / "plain", "not executable");
  const std::pair<std::string, int> cases[] = {
      {"mpager-nonesuch", 127}, {folder / "absent", 127}, {folder / "plain", 126}, {"/", 126}};
  for (const auto& [command, status] : cases) {
    const Outcome outcome = run(under_pager(kQuiet, {command}));
    CHECK(outcome.status == status);
    CHECK(outcome.err.starts_with("mpager:"));
    CHECK(contains(outcome.err, command));
  }
}

TEST_CASE("run launch: streams and arguments are the program's own") {
  NEEDS_PAGING();
  const Outcome streams = run_script("cat; echo complaint >&2", "input");
  CHECK(streams.out == "input");
  CHECK(streams.err == "complaint\n");
  CHECK(run(under_pager(kQuiet, {"printf", "<%s>", "", "a b", "--memory", "--", "[a,b]", "$x"}))
            .out == "<><a b><--memory><--><[a,b]><$x>");
}

TEST_CASE("run launch: the program inherits what it would natively") {
  NEEDS_PAGING();
  const CommandLine parent{"env", "--ignore-signal=HUP,CHLD", "--block-signal=USR1"};
  const CommandLine probes[] = {
      {"grep", "-E", "^(SigBlk|SigIgn|Cpus_allowed|Umask|NoNewPrivs)", "/proc/self/status"},
      {"cat", "/proc/self/limits", "/proc/self/oom_score_adj"},
      {"nice"},
      {"pwd"}};
  for (const CommandLine& probe : probes) {
    const Outcome paged = run(parent + under_pager(kQuiet, probe));
    CHECK(paged.status == 0);
    CHECK(paged.out == run(parent + probe).out);
  }
}

TEST_CASE("run launch: a new environment keeps its own entries, and can opt out") {
  NEEDS_PAGING();
  const auto printed = [](const CommandLine& entries, const CommandLine& command) {
    return run(under_pager(kQuiet, CommandLine{"env", "-i"} + entries + command)).out;
  };
  CHECK(printed({"A=1", "LD_PRELOAD=libm.so.6"}, {"printenv", "LD_PRELOAD", "A"})
            .ends_with(":libm.so.6\n1\n"));
  CHECK(printed({"A=1", "MPAGER_PAGER="}, {"printenv"}) == "A=1\nMPAGER_PAGER=\n");
}

TEST_CASE("run launch: closing its output is seen at once by the reader") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  const CommandLine closes{"sh", "-c", R"(exec "$@" >/dev/null)", "sh"};
  Process pipeline(CommandLine{"sh", "-c", R"("$@" | { cat; echo closed; })", "sh"} +
                   under_pager(kQuiet, closes + steady.command(1, 0)));
  pipeline.await_output("closed");
  steady.release();
  CHECK(pipeline.finish().err == "");
}

TEST_CASE("run launch: the program can read its terminal") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("script"), "script is not installed");
  const Outcome outcome =
      run({"env", "SHELL=/bin/sh", "MPAGER=" + build_path("mpager").string(), "script", "-qec",
           R"("$MPAGER" run --memory 4M -- sh -c 'read line </dev/tty; echo "got $line"')",
           "/dev/null"},
          "typed\n");
  CHECK(outcome.status == 0);
  CHECK(contains(outcome.out, "got typed"));
}

TEST_CASE("run signals: one sent to mpager reaches the program") {
  NEEDS_PAGING();
  for (const int signal : {SIGTERM, SIGHUP, SIGUSR1, SIGKILL}) {
    CAPTURE(signal);
    const SteadyWorkload steady;
    Process front(CommandLine{"env", "--default-signal"} +
                  under_pager(kQuiet, steady.command(16, 2)));
    front.await_output("ready");
    const pid_t program = find_descendant(front.pid(), "steady");
    ::kill(front.pid(), signal);
    CHECK(front.finish(30s).status == 128 + signal);
    CHECK(eventually([&] { return !is_alive(program); }));
  }
}

TEST_CASE("run signals: a program that survives Ctrl-C and Ctrl-Z keeps its memory") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  Process front(
      under_pager(kQuiet, CommandLine{"env", "--ignore-signal=INT"} + steady.command(16, 2)));
  front.await_output("ready");
  for (const int signal : {SIGINT, SIGTSTP, SIGCONT}) {
    ::kill(-front.pid(), signal);
    CHECK_FALSE(front.exits_within(100ms));
  }
  steady.release();
  check_verified(front.finish(30s));
}

TEST_CASE("run user: program, pager and files belong to the chosen user") {
  NEEDS_PAGING();
  const passwd* nobody = ::getpwnam("nobody");
  SKIP_UNLESS(::geteuid() == 0 && nobody != nullptr, "this needs root, and the user 'nobody'");
  const std::string uid = std::to_string(nobody->pw_uid);
  const std::string gid = std::to_string(nobody->pw_gid);
  const PublicCopy copy;
  const CommandLine start{copy / "mpager", "run", "--stats", copy / "stats"};
  CommandLine command;
  SUBCASE("--user") { command = start + CommandLine{"--user", "nobody"}; }
  SUBCASE("behind sudo") {
    command = CommandLine{"env", "SUDO_USER=nobody", "SUDO_UID=" + uid, "SUDO_GID=" + gid} + start;
  }
  const char* const script = R"(
    id -u; id -G; grep CapPrm /proc/self/status
    "$0" fork
    stat -c %u "$1"
    grep -ls "^PPid:.$PPID$" /proc/[0-9]*/status | xargs grep -hs ^Uid /proc/$PPID/status | sort -u)";
  const Outcome outcome = run(
      command + kQuiet + CommandLine{"--", "sh", "-c", script, copy / "processes", copy / "stats"});
  const std::string all_uids = '\t' + uid + '\t' + uid + '\t' + uid + '\t' + uid;
  CHECK(outcome.err == "");
  CHECK(outcome.out == uid + '\n' + gid + "\nCapPrm:\t0000000000000000\nverified\n" + uid +
                           "\nUid:" + all_uids + '\n');
  check_really_paged(Stats(read_file(copy / "stats")));
}

TEST_CASE("run stats: every key is there, and the figures agree") {
  NEEDS_PAGING();
  PagedProcess paged({"--memory", "4M", "--policy", "lru", "--prefetch", "off", "--store", "file"},
                     {workload("threads"), "own-pages"});
  check_verified(paged->finish());
  const Stats stats = paged.stats();
  INFO(stats.json());
  CHECK(stats.policy() == "lru");
  CHECK(stats["budget_bytes"] == 4 * kMiB);
  CHECK(stats["peak_resident_bytes"] >= 2 * kMiB * 9 / 10);  // its pages get at least half
  CHECK(stats["peak_total_bytes"] >= stats["peak_resident_bytes"] + stats["overhead_bytes"] / 2);
  CHECK(stats["disk_faults"] == stats["hard_faults"]);
  CHECK(stats["peak_resident_bytes"] <= 4 * kMiB * 11 / 10);
  CHECK(stats["peak_managed_bytes"] >= 12 * kMiB);
  CHECK(stats["peak_managed_bytes"] <= 18 * kMiB);
  CHECK(stats["unmanaged_bytes"] <= 2 * kMiB);
  CHECK(stats["unevictable_bytes"] <= 1 * kMiB);
  CHECK(stats["overhead_bytes"] > 0);
  CHECK(stats["overhead_bytes"] <= 25 * kMiB);
  CHECK(stats["first_touch_faults"] > 0);
  CHECK(stats["soft_faults"] > 0);
  CHECK(stats["hard_faults"] > 0);
  CHECK(stats["hard_faults"] <= stats["pages_read"]);
  CHECK(stats["pages_read"] <= stats["evictions"]);
  // Half of the touches only read, and a clean page is not written again.
  CHECK(stats["pages_written"] < stats["evictions"] * 3 / 4);
  for (const char* key :
       {"prefetched", "prefetch_used", "refits", "policy_swaps", "policy_fallbacks"}) {
    CHECK_MESSAGE(stats[key] == 0, std::string(key));
  }
  CHECK(stats["latency_ns/p50"] > 0);
  CHECK(stats["latency_ns/p50"] <= stats["latency_ns/p99"]);
  CHECK(stats["latency_ns/p99"] <= stats["latency_ns/p999"]);
}

TEST_CASE("run stats: a summary goes to standard error unless --quiet") {
  NEEDS_PAGING();
  const Outcome outcome = run(under_pager({"--memory", "4M"}, {workload("mappings"), "munmap"}));
  CHECK(outcome.out == "verified\n");
  CHECK(outcome.err.starts_with("mpager: RAM saved: "));
  CHECK(contains(outcome.err, "\nmpager: time lost: "));
  CHECK(contains(outcome.err, "it needs "));
}

TEST_CASE("run stats: a need below the start of the curve is only a bound") {
  const auto summary_for = [](int needed) {
    std::string json = R"({"policy": "lru", "policy_report": {}, "hard_faults": 1,
        "stall_curve": [{"memory_bytes": 4096}, {"memory_bytes": 8192}])";
    for (const std::string key : {"peak_managed", "peak_total", "budget", "unmanaged", "overhead",
                                  "unevictable", "memory_needed"}) {
      json += ", \"" + key + "_bytes\": " + std::to_string(needed);
    }
    return summarize_ended_run(json + "}");
  };
  CHECK(contains(summary_for(4096), "needs at most 4 KiB"));
  CHECK(contains(summary_for(8192), "needs about 8 KiB"));
}

TEST_CASE("run refusal: bad arguments") {
  NEEDS_PAGING();
  const auto refuses = [](const CommandLine& options, const std::vector<std::string>& parts) {
    check_refused(under_pager(options, kAnnounceStart), parts);
  };
  refuses({"--slowdown", "5"}, {"like 5%"});
  refuses({"--memory", ""}, {"not a size"});
  refuses({"--memory", "1G", "--min-memory", "1M"}, {"--slowdown"});
  refuses({"--memory", "lots"}, {"lots"});
  refuses({"--memory", "0"}, {"too small", "1 MiB"});
  refuses({"--memory", "1020K"}, {"too small", "1 MiB"});
  refuses(kQuiet + CommandLine{"--policy", "dominatin"}, {"dominating"});
  refuses(kQuiet + CommandLine{"--policy", "belady"}, {"belady"});
  refuses(kQuiet + CommandLine{"--user", "mpager-nonesuch"}, {"mpager-nonesuch"});
  refuses(kQuiet + CommandLine{"--store-dir", "/nonexistent"}, {"/nonexistent"});
  refuses(kQuiet + CommandLine{"--stats", "/nonexistent/stats"}, {"/nonexistent/stats"});
  const ScratchDir folder;
  refuses(kQuiet + CommandLine{"--stats", folder / "both", "--record", folder / "./both"},
          {"the same file"});
  check_refused(under_pager(kQuiet, {}), {});
}

TEST_CASE("run refusal: why a command is not found") {
  NEEDS_PAGING();
  const ScratchDir folder;
  write_file(folder / "script", "#!/nonexistent\n");
  std::filesystem::permissions(folder / "script", std::filesystem::perms::owner_all);
  CHECK(contains(run(under_pager(kQuiet, {folder / "script"})).err, "interpreter"));
  CHECK(contains(run(under_pager(kQuiet, {folder / "absent"})).err, "No such file"));
  CHECK(contains(run(under_pager(kQuiet, {"ls -l"})).err, "separate words"));
}

TEST_CASE("run refusal: a store on tmpfs") {
  NEEDS_PAGING();
  struct statfs system {};
  SKIP_UNLESS(::statfs("/dev/shm", &system) == 0 && system.f_type == TMPFS_MAGIC,
              "/dev/shm is not a tmpfs");
  check_refused(under_pager(kQuiet + CommandLine{"--store", "file", "--store-dir", "/dev/shm"},
                            kAnnounceStart),
                {"tmpfs", "--store-dir"});
  check_refused(CommandLine{"env", "MPAGER_STORE_DIR=/dev/shm"} +
                    under_pager(kQuiet + CommandLine{"--store", "file"}, kAnnounceStart),
                {"tmpfs", "--store-dir"});
}

// `doctor` must give the same verdict as `run`.
void check_unfit_machine(const CommandLine& wrapper, const std::string& mpager,
                         const std::vector<std::string>& parts) {
  check_refused(wrapper + CommandLine{mpager, "run"} + kQuiet + kAnnounceStart, parts);
  const Outcome doctor = run(wrapper + CommandLine{mpager, "doctor"});
  CHECK(doctor.status != 0);
  for (const std::string& part : parts) {
    CHECK_MESSAGE(contains(doctor.out + doctor.err, part), doctor.out, doctor.err);
  }
}

TEST_CASE("run refusal: a missing privilege") {
  NEEDS_MOCK_MACHINE();
  const MockMachine machine;
  check_unfit_machine(machine.as("cyd") + CommandLine{"env", "PATH=/usr/local/bin"}, "mpager",
                      {"broker", "there is no sudo"});
  check_unfit_machine(machine.as_root() + CommandLine{"setpriv", "--bounding-set=-sys_ptrace",
                                                      "--inh-caps=-sys_ptrace"},
                      "mpager", {"SYS_PTRACE"});
}

TEST_CASE("run refusal: a container that blocks userfaultfd") {
  NEEDS_PAGING();
  check_unfit_machine({workload("restricted"), "no-userfaultfd"}, build_path("mpager"),
                      {"userfaultfd", "seccomp"});
}

TEST_CASE("run refusal: an old kernel") {
  NEEDS_PAGING();
  check_unfit_machine({workload("restricted"), "old-kernel"}, build_path("mpager"), {"6.8"});
}

}  // namespace
}  // namespace mpager::testing

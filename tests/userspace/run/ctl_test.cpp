// `mpager ctl`, `mpager top` and `--record`, on running programs.
#include <pwd.h>
#include <unistd.h>

#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

// A program that verifies 32 MiB on two threads, by default under a budget of 8.
class ControlledRun {
 public:
  explicit ControlledRun(const std::string& policy = "lru", const char* budget = "8M")
      : paged_({"--memory", budget, "--policy", policy, "--name", unique_name()},
               steady_.command(32, 2)) {
    paged_->await_output("ready");
  }

  pid_t pid() { return paged_->pid(); }
  static Outcome ctl(const CommandLine& request) {
    return run_mpager(CommandLine{"ctl", unique_name()} + request);
  }
  static Stats status() { return Stats(ctl({"status", "--json"}).out); }
  Outcome finish() {
    steady_.release();
    return paged_->finish();
  }

 private:
  SteadyWorkload steady_;
  PagedProcess paged_;
};

void check_refused(const Outcome& outcome, const std::string& part) {
  CHECK(outcome.status == 2);
  CHECK_MESSAGE(contains(outcome.err, part), outcome.err);
}

TEST_CASE("run ctl: a run is found by name or pid, and takes a new policy and budget") {
  NEEDS_PAGING();
  ControlledRun live;
  for (const pid_t pid : {live.pid(), find_descendant(live.pid(), "steady")}) {
    CHECK(contains(run_mpager({"ctl", std::to_string(pid), "status"}).out, unique_name()));
  }
  CHECK(live.ctl({"policy", "arc"}).status == 0);
  CHECK(live.ctl({"memory", "2M"}).status == 0);
  const Stats shrunk = live.status();
  CHECK(shrunk.policy() == "arc");
  CHECK(shrunk["policy_swaps"] == 1);
  CHECK(shrunk["budget_bytes"] == 2 * kMiB);
  CHECK(shrunk["resident_bytes"] <= 2 * kMiB);
  CHECK(live.ctl({"memory", "24M"}).status == 0);
  CHECK(eventually([&] { return live.status()["resident_bytes"] > 16 * kMiB; }));
  const auto needed_for_pages = [&] {
    const Stats now = live.status();
    return now["memory_needed_bytes"] - now["overhead_bytes"] - now["unmanaged_bytes"];
  };
  CHECK(eventually([&] { return needed_for_pages() > 24 * kMiB; }));
  CHECK(needed_for_pages() < 38 * kMiB);  // all of them, the reserve and a margin
  check_verified(live.finish());
  check_refused(live.ctl({"status"}), "there is no run");
}

TEST_CASE("run ctl: the policy still chooses the victims after a large budget has shrunk") {
  NEEDS_PAGING();
  ControlledRun live("lru", "256M");
  REQUIRE(live.ctl({"memory", "1M"}).status == 0);
  const Stats before = live.status();
  REQUIRE(eventually([&] { return live.status()["evictions"] > before["evictions"] + 2000; }));
  const Stats after = live.status();
  CHECK(after["fallback_victims"] - before["fallback_victims"] <
        (after["evictions"] - before["evictions"]) / 4);
  check_verified(live.finish());
}

TEST_CASE("run ctl: a bad request says why and changes nothing") {
  NEEDS_PAGING();
  ControlledRun live;
  check_refused(live.ctl({"policy", "lur"}), "did you mean 'lru'");
  check_refused(live.ctl({"policy", "belady"}), "belady");
  check_refused(live.ctl({"policy", "./missing.so"}), "missing.so");
  check_refused(live.ctl({"memory", "4K"}), "too small");
  check_refused(live.ctl({"memory", "lots"}), "not a size");
  check_refused(live.ctl({"memory"}), "memory SIZE");
  check_refused(run_mpager({"ctl", "", "status"}), "empty");
  CHECK(live.ctl({"policy", build_path("tests/plugins/unruly.so").string() + ":fault=no-init"})
            .status != 0);
  check_own_failure(run_mpager({"run", "--memory", "4M", "--name", unique_name(), "--", "true"}),
                    {"another run"});
  check_own_failure(run_mpager({"run", "--memory", "4M", "--name", "../x", "--", "true"}),
                    {"cannot name"});
  const Stats status = live.status();
  CHECK(status.policy() == "lru");
  CHECK(status["policy_swaps"] == 0);
  CHECK(status["budget_bytes"] == 8 * kMiB);
  check_verified(live.finish());
}

TEST_CASE("run ctl: an unruly plugin is ejected and the program carries on") {
  NEEDS_PAGING();
  std::string fault;
  SUBCASE("bad victims") { fault = "unknown-victim"; }
  SUBCASE("no victims") { fault = "no-victim"; }
  SUBCASE("a stall") { fault = "stall-evict"; }
  ControlledRun live(build_path("tests/plugins/unruly.so").string() + ":fault=" + fault);
  CHECK(eventually([&] { return live.status().policy() == "clock"; }));
  CHECK(live.status()["policy_fallbacks"] == 1);
  const Outcome outcome = live.finish();
  CHECK(outcome.status == 0);
  CHECK(outcome.out.ends_with("verified\n"));
  CHECK(contains(outcome.err, "ejected"));
}

TEST_CASE("run ctl: a plugin that crashes stops the program") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  const std::string policy = build_path("tests/plugins/unruly.so").string() + ":fault=crash";
  check_own_failure(run(under_pager({"--memory", "8M", "--policy", policy}, steady.command(32, 2))),
                    {"crashed", "plugin"});
}

TEST_CASE("run ctl: the invoking user needs no sudo, root is answered, and others are refused") {
  NEEDS_PAGING();
  const passwd* nobody = ::getpwnam("nobody");
  SKIP_UNLESS(::geteuid() == 0 && nobody != nullptr && is_installed("setpriv"),
              "this needs root, setpriv and the user 'nobody'");
  const std::string uid = std::to_string(nobody->pw_uid);
  const PublicCopy copy;
  Process sleeper({"env", "SUDO_UID=" + uid, copy / "mpager", "run", "--memory", "4M", "--name",
                   unique_name(), "--", "sh", "-c", "echo ready; exec sleep 60"});
  sleeper.await_output("ready");
  const auto ctl_as = [&](const std::string& user) {
    return run({"setpriv", "--reuid", user, "--regid", user, "--clear-groups", copy / "mpager",
                "ctl", unique_name(), "memory", "8M"});
  };
  CHECK(ctl_as(uid).status == 0);
  CHECK(ctl_as("0").status == 0);
  check_refused(ctl_as("54321"), "there is no run");
  ::kill(sleeper.pid(), SIGTERM);
  CHECK(sleeper.finish().status == 128 + SIGTERM);
}

// A terminal of the test's own.
class Tmux {
 public:
  explicit Tmux(const CommandLine& command) {
    REQUIRE(call(CommandLine{"new-session", "-d", "-x", "100", "-y", "30"} + command).status == 0);
  }
  Tmux(const Tmux&) = delete;
  Tmux& operator=(const Tmux&) = delete;
  ~Tmux() { call({"kill-server"}); }

  Outcome call(const CommandLine& command) const {
    return run(CommandLine{"tmux", "-f", "/dev/null", "-S", folder_ / "socket"} + command);
  }
  bool shows(const std::string& text) const {
    return eventually([&] { return contains(call({"capture-pane", "-p"}).out, text); });
  }

 private:
  ScratchDir folder_;
};

TEST_CASE("run top: it shows the run, and its keys change the policy and the budget") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("tmux"), "tmux is not installed");
  ControlledRun live;
  const Tmux terminal({build_path("mpager"), "top", unique_name()});
  CHECK(terminal.shows("PREDICTED TIME LOST"));
  CHECK(terminal.shows("steady"));
  terminal.call({"send-keys", "p", "sievx", "BSpace", "e", "Enter"});
  CHECK(terminal.shows("policy    sieve"));
  terminal.call({"send-keys", "m", "10M", "Enter", "+"});
  CHECK(terminal.shows("of 11 MiB"));
  terminal.call({"send-keys", "m", "1", "Enter"});
  CHECK(terminal.shows("too small"));
  terminal.call({"send-keys", "s", "20%", "Enter"});
  CHECK(terminal.shows("the target is 20%"));
  terminal.call({"send-keys", "q"});
  CHECK(eventually([&] { return terminal.call({"has-session"}).status != 0; }));
  CHECK(contains(run_mpager({"top", unique_name()}).out, "policy    sieve"));
  check_verified(live.finish());
}

TEST_CASE("run signals: a terminal that hangs up ends the program") {
  NEEDS_PAGING();
  SKIP_UNLESS(is_installed("tmux"), "tmux is not installed");
  const auto is_running = [] { return ControlledRun::ctl({"status"}).status == 0; };
  {
    const Tmux terminal(under_pager({"--memory", "4M", "--name", unique_name()}, {"sleep", "100"}));
    REQUIRE(eventually(is_running));
  }
  CHECK(eventually([&] { return !is_running(); }));
}

TEST_CASE("run record: a replay has the run's hard faults") {
  NEEDS_PAGING();
  std::string policy;
  SUBCASE("lru") { policy = "lru"; }
  SUBCASE("fifo") { policy = "fifo"; }
  SUBCASE("arc") { policy = "arc"; }
  const ScratchDir folder;
  const std::optional<CommandLine> sqlite = prepare_program("sqlite3", 16, folder);
  SKIP_UNLESS(sqlite.has_value(), "sqlite3 is not installed");
  PagedProcess paged({"--memory", "12M", "--store", "file", "--policy", policy, "--prefetch", "off",
                      "--no-direct", "--record", folder / "recording"},
                     *sqlite);
  REQUIRE(paged->finish().status == 0);
  const Outcome replay =
      run_mpager({"sim", folder / "recording", "--policy", policy, "--capacity", "12M", "--json"});
  CHECK(replay.err == "");
  const auto live = static_cast<double>(paged.stats()["hard_faults"]);
  const auto replayed =
      static_cast<double>(Stats(replay.out.substr(1, replay.out.rfind(']') - 1))["hard_faults"]);
  CHECK(live > 1000);
  // What ARC learns depends on when it is asked for victims, which no recording holds.
  CHECK(replayed == doctest::Approx(live).epsilon(policy == "arc" ? 0.2 : 0.05));
}

}  // namespace
}  // namespace mpager::testing

// How an ordinary user reaches the broker, and what that gives them.

#include "tests/support/process_tree.hpp"
#include "tests/userspace/broker/mock_machine.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

const CommandLine kRun = CommandLine{"mpager", "run"} + kQuiet;
const std::string kBrokerRule = "cyd ALL=(root) NOPASSWD: /usr/local/bin/mpager broker";

CommandLine shell(const std::string& script) { return {"sh", "-c", script}; }

void check_runs_as_natively(const MockMachine& machine, const std::string& user) {
  const CommandLine start = machine.as(user) + CommandLine{"env",
                                                           "OWN=1",
                                                           "PATH=/own:/usr/local/bin:/usr/bin:/bin",
                                                           "prlimit",
                                                           "--nofile=300:400",
                                                           "sh",
                                                           "-c",
                                                           R"(exec "$@" 7</etc/group)",
                                                           "sh"};
  const CommandLine program = shell(R"(
    env | grep -v -e ^LD_PRELOAD= -e ^MPAGER_ | sort
    id; grep ^Cap /proc/self/status; cat /proc/self/limits - /dev/fd/7; ls /proc/self/fd
    processes fork)");
  const Outcome paged =
      run(start + kRun + CommandLine{"--strict", "--stats", "stats", "--"} + program, "input\n");
  check_verified(paged);
  CHECK(contains(paged.out, "\ninput\nroot:"));
  CHECK(paged.out == run(start + program, "input\n").out);
  check_really_paged(Stats(read_file(machine / "work/stats")));
}

TEST_CASE("broker service: a member's program keeps its environment, limits and descriptors") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  check_runs_as_natively(machine, "ann");
  CHECK(eventually([&] { return children_of(machine.service()).empty(); }));
  check_own_failure(run(machine.as("cyd") + kRun + CommandLine{"true"}), {"usermod"});
}

TEST_CASE("broker service: a run outlives a restart") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  Process front(machine.as("ann") + kRun + CommandLine{"--strict"} +
                shell("echo ready; until [ -e go ]; do :; done; echo going; processes fork"));
  front.await_output("ready");
  machine.stop_service();
  write_file(machine / "work/go", "");
  front.await_output("going");
  CHECK_FALSE(front.exits_within(100ms));
  machine.start_service();
  check_verified(front.finish(60s));
}

TEST_CASE("broker service: a member's regions get the thread mode, and no other user's do") {
  NEEDS_BROKER_SERVICE();
  MockMachine machine;
  machine.start_service();
  const auto scenario = [&](const std::string& user, const std::string& name) {
    return run(machine.as(user) + CommandLine{"process", name, "thread", "file", "."});
  };
  CHECK(scenario("ann", "mode").out == "thread\nverified\n");
  check_verified(scenario("ann", "system-calls"));
  const std::string stranger = scenario("cyd", "mode").out;
  const bool is_open_to_all = read_file("/proc/sys/vm/unprivileged_userfaultfd") == "1\n";
  CHECK_MESSAGE((is_open_to_all || contains(stranger, "the group mpager")), stranger);
}

TEST_CASE("broker rights: neither the group nor the rule reaches another user's run, or root") {
  NEEDS_BROKER_SERVICE();
  SKIP_UNLESS(is_installed("sudo"), "sudo is not installed");
  MockMachine machine;
  machine.set_sudoers(kBrokerRule);
  machine.start_service();
  Process bob(machine.as("bob") + kRun + CommandLine{"--name", "job", "steady", "8", "0", "stop"});
  bob.await_output("ready");
  const CommandLine targets{"sh", std::to_string(find_descendant(bob.pid(), "steady")),
                            std::to_string(find_descendant(machine.service(), "mpager-broker"))};
  const CommandLine attempts = shell(R"(exec 2>/dev/null
    for pid; do
      true <"/proc/$pid/mem" && echo memory
      ls "/proc/$pid/fd" >/dev/null && echo descriptors
      kill -0 "$pid" && echo signal
      mpager ctl "$pid" status >/dev/null && echo control
    done
    true </dev/userfaultfd && echo device
    echo end)") + targets;
  CHECK(run(machine.as("bob") + attempts).out == "memory\ndescriptors\nsignal\ncontrol\nend\n");
  for (const std::string& user : CommandLine{"ann", "cyd"}) {
    CAPTURE(user);
    CHECK(run(machine.as(user) + kRun + attempts).out == "end\n");
    check_own_failure(run(machine.as(user) + kRun + CommandLine{"--user", "root", "id"}),
                      {"only root"});
  }
  write_file(machine / "work/stop", "");
  check_verified(bob.finish(60s));
}

TEST_CASE("broker rights: even a rule that allows any argument starts nothing but a broker") {
  NEEDS_SUDO();
  const MockMachine machine;
  machine.set_sudoers(kBrokerRule + ", /usr/local/bin/mpager broker *");
  const CommandLine broker = machine.as("cyd") + CommandLine{"sudo", "-n", "mpager", "broker"};
  for (const CommandLine& rest : {CommandLine{"run", "--memory", "4M", "--user", "root", "id"},
                                  {"--", "id"},
                                  {"--policy", "./plugin.so"},
                                  {}}) {
    const Outcome outcome = run(broker + rest);
    CHECK(outcome.status == 2);
    CHECK(outcome.out == "");
    CHECK_MESSAGE(contains(outcome.err, rest.empty() ? "must be a Unix" : "--help"), outcome.err);
  }
}

TEST_CASE("broker sudo: the program keeps its environment, limits and descriptors") {
  NEEDS_SUDO();
  const MockMachine machine;
  machine.set_sudoers(kBrokerRule);
  check_runs_as_natively(machine, "cyd");
}

TEST_CASE("broker sudo: it asks on a terminal, which the program then has to itself") {
  NEEDS_SUDO();
  SKIP_UNLESS(is_installed("script"), "script is not installed");
  const MockMachine machine;
  machine.set_sudoers("cyd ALL=(root) ALL");
  const Outcome outcome = Process(machine.as("cyd") + shell(R"(
    await() { until grep -qs "$1" log; do sleep 0.02; done; }
    echo 'read piped; echo asking; read typed </dev/tty; echo "got $piped $typed"' >program
    { await "password for cyd"; echo sesame; await asking; echo two; await got; } |
      script -qfec 'echo one | mpager run --memory 4M -- sh program' log)"))
                              .finish(30s);
  CHECK(outcome.status == 0);
  CHECK_MESSAGE(contains(outcome.out, "got one two"), outcome.out);
}

TEST_CASE("broker sudo: without a terminal it gives sudo's reason, and leaves the input alone") {
  NEEDS_SUDO();
  const MockMachine machine;
  machine.set_sudoers("cyd ALL=(root) ALL");
  const CommandLine then_cat{"sh", "-c", R"("$@"; status=$?; cat; exit $status)", "sh"};
  const Outcome outcome =
      Process(machine.as("cyd") + then_cat + kRun + CommandLine{"true"}, "sesame\n").finish(30s);
  check_own_failure(outcome, {"password is required", kBrokerRule});
  CHECK(outcome.out == "sesame\n");
}

TEST_CASE("broker sudo: `sudo mpager run` still pages as whoever typed it") {
  NEEDS_SUDO();
  const MockMachine machine;
  machine.set_sudoers("cyd ALL=(root) NOPASSWD: ALL");
  const Outcome outcome =
      run(machine.as("cyd") + CommandLine{"sudo"} + kRun + shell("id -un; processes fork"));
  CHECK(outcome.out + outcome.err == "cyd\nverified\n");
}

TEST_CASE("broker doctor: it names each missing step in turn") {
  NEEDS_BROKER_SERVICE();
  SKIP_UNLESS(is_installed("sudo"), "sudo is not installed");
  MockMachine machine;
  const auto check_says = [](const CommandLine& user, int status, const std::string& step) {
    const Outcome doctor = run(user + CommandLine{"mpager", "doctor"});
    CHECK(doctor.status == status);
    CHECK_MESSAGE(contains(doctor.out, step), doctor.out);
  };
  const CommandLine cyd = machine.as("cyd");
  check_says(cyd, 1, kBrokerRule);
  machine.set_sudoers(kBrokerRule);
  check_says(cyd, 0, "a broker that sudo starts");
  machine.set_sudoers("");
  REQUIRE(::chown((machine / "usr/local/bin").c_str(), MockMachine::kAnn, 0) == 0);
  check_says(cyd, 1, "sudo make install");

  std::filesystem::create_directories(machine / "run/systemd/system");
  check_says(cyd, 1, "sudo make install");
  write_file(machine / "etc/systemd/system/mpager-broker.socket", "");
  const std::string groups = read_file(machine / "etc/group");
  write_file(machine / "etc/group", "");
  check_says(cyd, 1, "sudo systemd-sysusers");
  write_file(machine / "etc/group", groups);
  check_says(cyd, 1, "sudo systemctl restart mpager-broker.socket");
  machine.start_service();
  check_says(cyd, 1, "sudo usermod -aG mpager cyd");
  machine.set_sudoers(kBrokerRule);
  check_says(cyd, 0, "to do without sudo, join the group");
  machine.set_sudoers("");
  write_file(machine / "etc/group", groups.substr(0, groups.size() - 1) + ",cyd\n");
  check_says(
      machine.as_root() + CommandLine{"setpriv", "--reuid=cyd", "--regid=61003", "--clear-groups"},
      1, "newgrp mpager");
  check_says(cyd, 0, "through the broker");
}

}  // namespace
}  // namespace mpager::testing

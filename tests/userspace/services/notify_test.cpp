// What a service manager sees of a run. `make test-guest` asks the real systemd.
#include <csignal>

#include "tests/userspace/run/checks.hpp"

namespace mpager::testing {
namespace {

constexpr char kServicePrelude[] = R"(
import os, signal, socket, sys, time
def notify(text, fds=()):
    sender = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    sender.connect(os.environ["NOTIFY_SOCKET"].replace("@", "\0"))
    socket.send_fds(sender, [text.encode()], fds)
)";

CommandLine managed(const std::string& socket, const CommandLine& command) {
  return CommandLine{"env", "NOTIFY_SOCKET=" + socket, "python3", "-IS",
                     source_path("tests/userspace/services/manager.py")} +
         command;
}

CommandLine paged_service(const std::string& script) {
  return under_pager({"--quiet", "--memory", "64M"}, {"python3", "-ISc", kServicePrelude + script});
}

std::string seen_by_manager(const CommandLine& command, const std::string& socket = "") {
  const Outcome outcome = Process(managed(socket.empty() ? "@" + unique_name() : socket, command))
                              .finish(std::chrono::seconds(60));
  CHECK(outcome.err == "");
  return outcome.out;
}

TEST_CASE("run service: the program's notifications, sockets and watchdog are the main process's") {
  NEEDS_PAGING();
  const ScratchDir folder;
  CHECK(seen_by_manager(paged_service(R"(
mine = [name for name in os.environ if name.endswith("_PID") and os.environ[name] == str(os.getpid())]
notify(f"READY=1\nMAINPID={os.getpid()}\nSTATUS=" + ",".join(sorted(mine)))
assert socket.socket(fileno=3).type == socket.SOCK_STREAM
pipes = [os.pipe() for _ in range(3)]
for (_, end), word in zip(pipes, [b"a", b"b", b"c"]):
    os.write(end, word)
notify("FDSTORE=1", [end for end, _ in pipes])
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
notify("STATUS=SIGHUP")
signal.sigwait([signal.SIGHUP])
notify("ERRNO=5")
os._exit(3)
)"),
                        folder / "notify") ==
        "main: READY=1 STATUS=LISTEN_PID,SYSTEMD_EXEC_PID,WATCHDOG_PID\n"
        "main: FDSTORE=1 a b c\nmain: STATUS=SIGHUP\nmain: ERRNO=5\nend: 3\n");
}

TEST_CASE("run service: a child does not speak as the main process, and a stranger not at all") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const std::string address = folder / "address";
  Process service(managed("@" + unique_name(), paged_service("address = '" + address + R"('
open(address, "w").write(os.environ["NOTIFY_SOCKET"])
notify("READY=1")
while os.path.exists(address):
    time.sleep(0.01)
if os.fork() == 0:
    notify("STATUS=SIGTERM")
    time.sleep(60)
signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
time.sleep(60)
)")));
  service.await_output("READY");
  REQUIRE(run({"env", "NOTIFY_SOCKET=" + read_file(address), "python3", "-ISc",
               std::string(kServicePrelude) + "notify('STOPPING=1')"})
              .status == 0);
  std::filesystem::remove(address);
  const pid_t group = service.pid();
  CHECK(service.finish(std::chrono::seconds(60)).out ==
        "main: READY=1\nother: STATUS=SIGTERM\nend: 0\n");
  ::kill(-group, SIGKILL);
}

TEST_CASE("run service: the run ends by the signal that ended the program") {
  NEEDS_PAGING();
  for (const int number : {SIGTERM, SIGKILL}) {
    const std::string text = std::to_string(number);
    CHECK(seen_by_manager(under_pager(kQuiet, {"sh", "-c", "kill -" + text + " $$"})) ==
          "end: -" + text + "\n");
  }
  CHECK(seen_by_manager(under_pager(kQuiet, {"sh", "-c", "exit 143"})) == "end: 143\n");
}

TEST_CASE("run service: a successor named by MAINPID= gets the signals, and gives the status") {
  NEEDS_PAGING();
  std::string parent_goes_on = "pass";
  std::string end = "end: 7\n";
  SUBCASE("its parent exits") {}
  SUBCASE("its parent waits for it, so that nobody else learns its status") {
    parent_goes_on = "os.wait(); time.sleep(0.2)";
    end = "end: 0\n";
  }
  CHECK(seen_by_manager(paged_service(R"(
signal.signal(signal.SIGTERM, lambda *_: os._exit(7))
named, has_named = os.pipe()
child = os.fork()
if child == 0:
    os.read(named, 1)
    notify("STATUS=SIGTERM")
    time.sleep(60)
notify(f"MAINPID={child}")
os.write(has_named, b"!")
)" + parent_goes_on)) == "main: STATUS=SIGTERM\n" + end);
}

TEST_CASE("run service: what an earlier start left behind gives up the run's name") {
  NEEDS_PAGING();
  const ScratchDir folder;
  const auto start = [&](const char* script) {
    return CommandLine{"sh", "-c", "SYSTEMD_EXEC_PID=$$ exec \"$@\"", "sh"} +
           under_pager(kQuiet + CommandLine{"--name", unique_name()}, {"sh", "-c", script});
  };
  const Outcome first = run(start("sleep 60 & echo $!"));
  REQUIRE_MESSAGE(first.status == 0, first.err);
  const std::string leftover = std::to_string(std::stoi(first.out));
  const Process second(start("echo ready; sleep 60"));
  second.await_output("ready");
  CHECK(contains(run_mpager({"ctl", leftover, "status"}).out, "echo $!"));
  ::kill(std::stoi(leftover), SIGKILL);
  CHECK(eventually([&] { return !contains(run_mpager({"list"}).out, "echo $!"); }));
  CHECK(contains(run_mpager({"ctl", unique_name(), "status"}).out, "echo ready"));
}

}  // namespace
}  // namespace mpager::testing

// Every catchable signal reaches the program once, and job control sees the program's stops.
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "tests/support/process_tree.hpp"
#include "tests/userspace/run/checks.hpp"
#include "userspace/launcher/signals/held_signals.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager::testing {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;

// SIGCONT is left out, since it discards pending stops.
std::vector<int> catchable_signals() {
  std::vector<int> numbers;
  for (int number = 1; number <= SIGRTMAX; ++number) {
    const bool belongs_to_glibc = number > SIGSYS && number < SIGRTMIN;
    if (number != SIGKILL && number != SIGSTOP && number != SIGCONT && !belongs_to_glibc) {
      numbers.push_back(number);
    }
  }
  return numbers;
}

std::string logged(int number) { return "<" + std::to_string(number) + ">\n"; }
std::string logged(int number, int value) {
  return "<" + std::to_string(number) + "=" + std::to_string(value) + ">\n";
}

struct SignalLog {
  explicit SignalLog(const CommandLine& arguments = {})
      : front(under_pager(kQuiet, CommandLine{workload("signal_log")} + arguments)) {
    front.await_output("ready");
  }

  // The last signal in the order of delivery, so whatever the front passes on comes before it.
  void queue_last(int value) const { ::sigqueue(front.pid(), SIGRTMAX, {value}); }

  void await_delivery() const {
    queue_last(0);
    front.await_output(logged(SIGRTMAX, 0));
  }

  std::string finish() {
    queue_last(-1);
    const Outcome outcome = front.finish(30s);
    CHECK_MESSAGE(outcome.status == 0, outcome.err);
    return outcome.out;
  }

  void check_got_once(const std::vector<int>& numbers) {
    const std::string log = finish();
    for (const int number : numbers) {
      CHECK_MESSAGE(contains(log, logged(number)), number);
      CHECK_MESSAGE(log.find(logged(number)) == log.rfind(logged(number)), number);
    }
  }

  void check_all_arrive_once(const std::vector<pid_t>& targets) {
    std::vector<int> numbers = catchable_signals();
    for (const int number : numbers) {
      std::ranges::for_each(targets, [&](pid_t pid) { ::kill(pid, number); });
    }
    await_delivery();
    std::ranges::for_each(targets, [&](pid_t pid) { ::kill(pid, SIGCONT); });
    numbers.push_back(SIGCONT);
    check_got_once(numbers);
  }

  Process front;
};

// As a shell learns of it. Returns the signal, or 0 if that never happens.
int await_change(const Process& job, int change) {
  siginfo_t news{};
  eventually(
      [&] { return ::waitid(P_PID, job.pid(), &news, change | WNOHANG) != 0 || news.si_pid != 0; });
  return news.si_status;
}

TEST_CASE("run signals: each one sent to mpager reaches the program once") {
  NEEDS_PAGING();
  SignalLog run;
  run.check_all_arrive_once({run.front.pid()});
}

TEST_CASE("run signals: each one sent to the group reaches the program once, even if it has left") {
  NEEDS_PAGING();
  for (const CommandLine& arguments : {CommandLine{}, CommandLine{"own-group"}}) {
    SignalLog run(arguments);
    run.check_all_arrive_once({-run.front.pid()});
  }
}

TEST_CASE("run signals: each one sent by mpager's name or executable reaches the program once") {
  NEEDS_PAGING();
  SignalLog run;
  const auto is_mpager = [](pid_t pid) {
    const fs::path process = "/proc/" + std::to_string(pid);
    std::error_code gone;
    return contains(read_file(process / "comm"), "mpager") ||
           fs::equivalent(process / "exe", build_path("mpager"), gone);
  };
  std::vector<pid_t> targets;
  // Until both witnesses have executed themselves.
  REQUIRE(eventually([&] {
    targets = descendants_of(run.front.pid());
    return 2 == std::ranges::count_if(targets, [&](pid_t pid) {
             return read_file("/proc/" + std::to_string(pid) + "/comm") == "signal-witness\n" &&
                    !is_mpager(pid);
           });
  }));
  std::erase_if(targets, std::not_fn(is_mpager));
  targets.push_back(run.front.pid());
  run.check_all_arrive_once(targets);
}

TEST_CASE("run signals: each one sent to every process in turn reaches the program once") {
  NEEDS_PAGING();
  CommandLine arguments;
  SUBCASE("in the job's group") {}
  SUBCASE("in its own group") { arguments = {"own-group"}; }
  SignalLog run(arguments);
  std::vector<pid_t> targets = descendants_of(run.front.pid());
  targets.push_back(run.front.pid());
  // With the front stopped, it does not matter how long this test takes between two processes.
  ::kill(run.front.pid(), SIGSTOP);
  REQUIRE(await_change(run.front, WSTOPPED) == SIGSTOP);
  std::vector<int> numbers = catchable_signals();
  std::erase_if(numbers, [](int number) { return number >= SIGTSTP && number <= SIGTTOU; });
  numbers.push_back(SIGCONT);
  for (const int number : numbers) {
    std::ranges::for_each(targets, [&](pid_t pid) { ::kill(pid, number); });
  }
  run.check_got_once(numbers);
}

TEST_CASE("run signals: real-time ones queue in order, with their values") {
  NEEDS_PAGING();
  SignalLog run;
  std::string expected = "ready\n";
  for (int value = 0; value < 1000; ++value) {
    REQUIRE(::sigqueue(run.front.pid(), SIGRTMIN, {value}) == 0);
    expected += logged(SIGRTMIN, value);
  }
  CHECK(run.finish() == expected);
}

TEST_CASE("run signals: mpager stops and continues with the program") {
  NEEDS_PAGING();
  const SteadyWorkload steady;
  Process front(CommandLine{"env", "--default-signal"} + under_pager(kQuiet, steady.command(8, 0)));
  front.await_output("ready");
  const pid_t program = find_descendant(front.pid(), "steady");
  const std::pair<pid_t, int> cases[] = {{-front.pid(), SIGTSTP},
                                         {-front.pid(), SIGSTOP},
                                         {front.pid(), SIGTTIN},
                                         {program, SIGTTOU},
                                         {program, SIGSTOP}};
  for (const auto& [target, sent] : cases) {
    INFO(target, " gets ", sent);
    ::kill(target, sent);
    const int seen = await_change(front, WSTOPPED);
    REQUIRE((seen == sent || (sent == SIGSTOP && seen == SIGTSTP)));
    ::kill(target, SIGCONT);
    REQUIRE(await_change(front, WCONTINUED) == SIGCONT);
    REQUIRE(eventually([&] {
      return !contains(read_file("/proc/" + std::to_string(program) + "/status"), "(stopped)");
    }));
  }
  SUBCASE("and it keeps its memory") {
    steady.release();
    check_verified(front.finish(30s));
  }
  SUBCASE("and it is killed while stopped") {
    ::kill(program, SIGTSTP);
    REQUIRE(await_change(front, WSTOPPED) == SIGTSTP);
    ::kill(program, SIGKILL);
    CHECK(front.finish(30s).status == 128 + SIGKILL);
  }
}

TEST_CASE("run signals: a job that no shell could continue ignores SIGTSTP, as it does natively") {
  NEEDS_PAGING();
  // The shell is there because the leader of a group cannot start a session.
  Process job(
      CommandLine{"sh", "-c", R"(setsid setpriv --pdeathsig KILL "$@"; exit)", "sh"} +
      under_pager(kQuiet, {"env", "--default-signal", "sh", "-c", "kill -TSTP $$; exit 3"}));
  CHECK(job.finish(30s).status == 3);
}

std::vector<int> released(HeldSignals& held, HeldSignals::Time now, int refused = 0) {
  std::vector<int> numbers;
  held.release_due(now, [&](const Signal& signal) {
    numbers.push_back(signal.number);
    return signal.number != refused;
  });
  return numbers;
}

constexpr HeldSignals::Time kStart;
constexpr auto kHold = HeldSignals::kHoldTime;

TEST_CASE("held signals: the witness may get its copy a little earlier or later") {
  HeldSignals held;
  held.note({{{SIGTERM}, {SIGHUP}}}, {{{SIGUSR1}, {SIGUSR2}}}, kStart);
  CHECK(released(held, kStart + kHold / 2).empty());
  held.note({{{SIGUSR1}}}, {{{SIGTERM}}}, kStart + kHold / 2);
  held.note({{{SIGUSR2}}}, {}, kStart + kHold);
  CHECK(released(held, kStart + 2 * kHold) == std::vector{SIGHUP, SIGUSR2});
  CHECK_FALSE(held.next_due());
}

TEST_CASE("held signals: only real-time ones are counted") {
  HeldSignals held;
  held.note({{{SIGINT}, {SIGINT}, {SIGRTMIN}, {SIGRTMIN}}}, {{{SIGINT}, {SIGRTMIN}}}, kStart);
  CHECK(released(held, kStart + kHold) == std::vector{SIGRTMIN});
}

TEST_CASE("held signals: a stop does not overtake the SIGCONT that followed it") {
  HeldSignals held;
  held.note({{{SIGTSTP}, {SIGCONT}}}, {{{SIGCONT}}}, kStart);
  CHECK(released(held, kStart + kHold).empty());
}

TEST_CASE("held signals: a SIGCONT from before a stop does not stand for the one after it") {
  HeldSignals held;
  held.note({{{SIGTSTP}}}, {}, kStart);
  held.note({}, {{{SIGCONT}}}, kStart + kHold / 2);
  CHECK(released(held, kStart + kHold) == std::vector{SIGTSTP});
  held.note({{{SIGCONT}}}, {}, kStart + kHold);
  CHECK(held.holds(SIGCONT));
}

TEST_CASE("held signals: a full queue loses none, and holds up no other") {
  HeldSignals held;
  held.note({{{SIGRTMIN}, {SIGRTMIN}, {SIGTERM}}}, {}, kStart);
  CHECK(released(held, kStart + kHold, SIGRTMIN) == std::vector{SIGRTMIN, SIGTERM});
  CHECK(held.next_due() == kStart + 2 * kHold);
  CHECK(released(held, kStart + 2 * kHold) == std::vector{SIGRTMIN, SIGRTMIN});
}

}  // namespace
}  // namespace mpager::testing

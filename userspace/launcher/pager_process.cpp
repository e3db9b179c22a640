#include "userspace/launcher/pager_process.hpp"

#include <poll.h>
#include <sys/prctl.h>

#include "common/base/clock.hpp"
#include "common/system/output_file.hpp"
#include "userspace/control/control_server.hpp"
#include "userspace/control/thrash_watch.hpp"
#include "userspace/process/server/idle_watch.hpp"
#include "userspace/process/server/memory_survey.hpp"

namespace mpager {
namespace {

constexpr std::chrono::milliseconds kFirstSurveyPause{10};
constexpr std::chrono::milliseconds kSteeringPause{100};
constexpr std::chrono::milliseconds kLongestPauseAfterRest{200};
constexpr std::chrono::milliseconds kLongestSurveyPause{500};
// The pause between surveys is at least this many times what one takes.
constexpr int kLeastPauseForEachSurvey = 30;

// What the survey finds takes room from the program's pages, so it hurries while room is short.
std::chrono::milliseconds longest_pause(const PagerProgress& before, const PagerProgress& now) {
  const auto faults = [](const Counters& counters) {
    return counters.first_touch_faults + counters.hard_faults;
  };
  constexpr uint64_t kPagesTouchedInMillisecond = 1024;
  const uint64_t room = now.ceiling_pages - std::min(now.ceiling_pages, now.total_pages);
  const int64_t least =
      kFirstSurveyPause.count() * (faults(now.counters) == faults(before.counters) ? 10 : 2);
  return std::chrono::milliseconds(std::clamp<int64_t>(
      static_cast<int64_t>(room / kPagesTouchedInMillisecond), least, kLongestSurveyPause.count()));
}

// It runs no destructor: the descriptors must stay open until the supervisor has killed the tree.
[[noreturn]] void fail(SharedStatus& shared, std::string_view reason) {
  shared.post_failure(reason);
  ::_exit(protocol::kFailureStatus);
}

template <typename Body>
void or_fail(SharedStatus& shared, Body body) {
  try {
    body();
  } catch (const std::bad_alloc&) {
    fail(shared, "the pager ran out of memory");
  } catch (const std::exception& error) {
    fail(shared, error.what());
  }
}

// The program shares the stream, and its reader must not be able to hold the survey up.
void tell_user(std::string_view text) {
  if (pollfd stream{STDERR_FILENO, POLLOUT}; !text.empty() && ::poll(&stream, 1, 0) == 1) {
    write_all(STDERR_FILENO, text);
  }
}

void serve(RunPlan& plan, Pager& pager, const MessageSocket& lifeline) {
  const pid_t supervisor = ::getppid();
  const uint64_t started_ns = monotonic_ns();
  AgentServer agents(
      pager, plan.agents,
      {plan.privilege.device(), [&plan](int fd) { return plan.privilege.enable(fd); }},
      {plan.shim.fd(), plan.shim.preload_path(supervisor)}, plan.options.is_strict);
  IdleWatch idle(agents.tree_event());
  MemorySurvey survey(
      pager, agents, supervisor,
      {plan.front, supervisor, plan.witnesses[kInGroup], plan.witnesses[kOutsideGroup]});
  const auto sample = [&] {
    return RunHistory::Sample{static_cast<double>(monotonic_ns() - started_ns) * 1e-9,
                              pager.progress(), survey.latest().outside_bytes};
  };
  Steering steering(pager, plan.options.floor_bytes);
  steering.set_target(plan.options.slowdown);
  ThrashWatch thrashing(pager,
                        plan.options.name.empty() ? std::to_string(plan.front) : plan.options.name);
  RunHistory history;
  history.offer(sample());
  const auto status = [&] {
    const TreeMemory& tree = survey.take();
    const RunHistory::Sample now = sample();
    return RunStatus{.name = plan.options.name,
                     .pid = plan.front,
                     .command = plan.options.command,
                     .seconds = now.seconds,
                     .slowdown = steering.target(),
                     .pager = pager.status(),
                     .tree = tree,
                     .history = history.ending_with(now)};
  };
  ControlServer control(pager, status, std::move(plan.control.listener), &steering);
  control.add_client(std::move(plan.pager_to_front));

  std::thread agent_thread([&] { or_fail(plan.shared, [&] { agents.run(); }); });
  std::thread call_thread;
  or_fail(plan.shared, [&] {
    call_thread = std::thread([&] { or_fail(plan.shared, [&] { agents.run_slow_calls(); }); });
    lifeline.send("start");
    survey.take();
    // If the supervisor is killed, the pager stays for as long as anyone needs it.
    const auto is_needed = [&] {
      return ::getppid() == supervisor || !agents.processes().all().empty();
    };
    auto pause = kFirstSurveyPause;
    PagerProgress progress;
    while (control.serve(pause, lifeline.fd()) && is_needed()) {
      idle.reset();
      agents.processes().tidy();
      const uint64_t cpu_before_ns = thread_cpu_ns();
      survey.take();
      const std::chrono::milliseconds least_pause(
          kLeastPauseForEachSurvey * (thread_cpu_ns() - cpu_before_ns) / kMillisecondNs);
      const PagerProgress before = std::exchange(progress, pager.progress());
      history.offer(sample());
      pause = survey.pursue_escapes()
                  ? kFirstSurveyPause
                  : std::min(pause + pause / 4, longest_pause(before, progress));
      const bool is_steering = steering.step(idle.measure(survey.pids()));
      pause = std::clamp(least_pause, is_steering ? std::min(pause, kSteeringPause) : pause,
                         kLongestSurveyPause);
      if (!plan.options.is_quiet) {
        tell_user(thrashing.look());
      }
      const bool may_rest = !is_steering && survey.can_rest() && ::getppid() == supervisor;
      if (const int activity = may_rest ? idle.arm_if_idle() : -1; activity >= 0) {
        control.await_request(lifeline.fd(), activity);
        history.offer(sample());
        pause = std::min(pause, kLongestPauseAfterRest);
      }
    }
  });
  agents.stop();
  agent_thread.join();
  call_thread.join();
}

}  // namespace

void run_pager_process(RunPlan& plan, const MessageSocket& lifeline) {
  ::prctl(PR_SET_NAME, "mpager-pager");
  // A core dump would put the store's key, and the parked pages, on a disk.
  ::prctl(PR_SET_DUMPABLE, 0);
  const auto page = [&] {
    Pager pager(plan.options.pager, {}, *plan.store,
                [&plan](std::string_view reason) { fail(plan.shared, reason); });
    serve(plan, pager, lifeline);
  };
  or_fail(plan.shared, [&] { run_with_ample_stack(page); });
  ::unlink(plan.control.path.c_str());
  ::_exit(0);
}

}  // namespace mpager

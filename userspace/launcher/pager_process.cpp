#include "userspace/launcher/pager_process.hpp"

#include <fmt/format.h>
#include <sys/prctl.h>

#include "common/base/clock.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/control/control_server.hpp"
#include "userspace/control/free_ram.hpp"
#include "userspace/control/thrash_watch.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/os/proc/process_tree.hpp"
#include "userspace/process/bringing_back.hpp"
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
// An orphan of a target cannot be seen while it calls exec.
constexpr uint64_t kLongestExecNs = 200 * kMillisecondNs;
constexpr uint64_t kPauseAfterRefusalNs = 2000 * kMillisecondNs;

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

struct NeverThrown {};

template <typename Harmless = NeverThrown, typename Body>
void or_fail(SharedStatus& shared, Body body) {
  try {
    body();
  } catch (const Harmless&) {
    throw;
  } catch (const std::bad_alloc&) {
    fail(shared, "the pager ran out of memory");
  } catch (const std::exception& error) {
    fail(shared, error.what());
  }
}

std::vector<pid_t> helpers_of(const RunPlan& plan) {
  return {plan.front, ::getppid(), plan.witnesses[kInGroup], plan.witnesses[kOutsideGroup]};
}

// The pager's main thread: it surveys, steers and answers requests.
class PagerProcess {
 public:
  PagerProcess(RunPlan& plan, Pager& pager, const MessageSocket& lifeline);

  void serve();

 private:
  std::vector<pid_t> list_job(std::vector<pid_t> paged) const;
  RunHistory::Sample sample();
  RunStatus status();
  bool has_supervisor() const { return ::getppid() == supervisor_; }
  void attach();
  void descend_to_budget();
  void watch_over_job();
  // Returns the pause until the next survey.
  std::chrono::milliseconds survey(std::chrono::milliseconds pause);
  // Readable when the pager is to end, or for `mpager attach`, to detach.
  int stop_fd() const;
  void follow_target(bool is_asked_to_detach);
  // Throws if paging must go on.
  void detach();
  void check_pages_fit();

  RunPlan& plan_;
  Pager& pager_;
  const MessageSocket& lifeline_;
  const pid_t supervisor_ = ::getppid();
  const uint64_t started_ns_ = monotonic_ns();
  AgentServer agents_;
  IdleWatch idle_{agents_.tree_event()};
  MemorySurvey survey_{pager_, agents_, std::bind_front(&PagerProcess::list_job, this),
                       helpers_of(plan_)};
  Steering steering_{pager_, plan_.options.floor_bytes};
  ThrashWatch thrashing_{
      pager_, plan_.options.name.empty() ? std::to_string(plan_.front) : plan_.options.name};
  RunHistory history_;
  PagerProgress progress_;
  ControlServer control_;
  std::optional<uint64_t> detach_at_ns_;
  std::optional<uint64_t> job_gone_at_ns_;
  std::string failure_;  // to be reported once it has detached
  bool has_told_of_refusal_ = false;
};

PagerProcess::PagerProcess(RunPlan& plan, Pager& pager, const MessageSocket& lifeline)
    : plan_(plan),
      pager_(pager),
      lifeline_(lifeline),
      agents_(pager, plan.agents,
              {plan.privilege.device(), [&plan](int fd) { return plan.privilege.enable(fd); }},
              {plan.shim.fd(), plan.shim.preload_path(supervisor_)}, plan.options.is_strict),
      control_(
          pager, [this] { return status(); }, std::move(plan.control.listener), &steering_,
          [this] { detach(); }) {
  steering_.set_target(plan.options.slowdown);
  history_.offer(sample());
  if (plan.target == nullptr) {
    control_.add_client(std::move(plan.pager_to_front));
  }
}

std::vector<pid_t> PagerProcess::list_job(std::vector<pid_t> paged) const {
  return plan_.target != nullptr ? plan_.target->list_job(std::move(paged))
                                 : descendants_of(supervisor_, {::getpid()});
}

RunHistory::Sample PagerProcess::sample() {
  return {static_cast<double>(monotonic_ns() - started_ns_) * 1e-9, pager_.progress(),
          survey_.latest().outside_bytes};
}

RunStatus PagerProcess::status() {
  const TreeMemory& tree = survey_.take();
  const RunHistory::Sample now = sample();
  return {.name = plan_.options.name,
          .pid = plan_.front,
          .command = plan_.options.command,
          .seconds = now.seconds,
          .slowdown = steering_.target(),
          .pager = pager_.status(),
          .tree = tree,
          .history = history_.ending_with(now)};
}

void PagerProcess::serve() {
  std::thread agent_thread([&] { or_fail(plan_.shared, [&] { agents_.run(); }); });
  std::thread call_thread;
  or_fail(plan_.shared, [&] {
    call_thread = std::thread([&] { or_fail(plan_.shared, [&] { agents_.run_slow_calls(); }); });
    if (plan_.target != nullptr) {
      attach();
    } else {
      lifeline_.send("start");
    }
    watch_over_job();
  });
  if (plan_.shared.is_detached) {
    // Only a recording needs an orderly end, during which no fault is served.
    if (plan_.options.pager.record_path.empty() && has_supervisor()) {
      ::_exit(0);
    }
    control_.leave_clients_waiting();
    if (has_supervisor()) {
      ::kill(supervisor_, SIGCHLD);  // so that it limits the time for that
    }
  }
  agents_.stop();
  agent_thread.join();
  call_thread.join();
}

// No page leaves until the supervisor knows that a failure must stop the process.
void PagerProcess::attach() {
  Target& target = *plan_.target;
  if (target.has_ended()) {
    throw Error(target.title() + " has ended");  // and its pid may be another's by now
  }
  pager_.parts().table.set_budget_lifted(true);
  target.leave_out_descendants();
  try {
    agents_.attach(target.pid());
  } catch (const std::exception& error) {
    agents_.announce_detachment();  // or an agent that did start would kill it
    throw Error(fmt::format("cannot attach to {}: {}", target.title(), reason_of(error)));
  }
  plan_.shared.has_started = true;
  if (!plan_.options.is_quiet) {
    tell_user(fmt::format("mpager: attached to {}; Ctrl-C detaches\n", target.title()));
  }
  try {
    descend_to_budget();
  } catch (const Error& refusal) {
    failure_ = fmt::format("{} cannot be held to {}, and is detached again: {}", target.title(),
                           format_size(plan_.options.pager.budget_bytes), refusal.what());
    detach_at_ns_ = 0;
  }
}

// A request may detach or set another budget meanwhile.
void PagerProcess::descend_to_budget() {
  survey_.take();
  const uint64_t goal = plan_.options.pager.budget_bytes;
  const uint64_t present = pager_.progress().total_pages * kPageBytes;
  uint64_t bytes = std::max(goal, present + present / 8);
  pager_.set_budget(bytes, IfWritesFail::kKeepEarlierBudget);
  pager_.parts().table.set_budget_lifted(false);
  while (bytes > goal && control_.serve({}, stop_fd()) && !plan_.shared.is_detached &&
         pager_.progress().ceiling_pages == bytes / kPageBytes) {
    bytes = pager_.step_budget_down(goal);
  }
}

void PagerProcess::watch_over_job() {
  survey_.take();
  for (auto pause = kFirstSurveyPause;; pause = survey(pause)) {
    const bool is_asked_to_stop = !control_.serve(pause, stop_fd());
    if (plan_.target != nullptr) {
      follow_target(is_asked_to_stop);
    } else if (is_asked_to_stop || (!has_supervisor() && agents_.processes().all().empty())) {
      return;  // if the supervisor is killed, the pager stays for as long as anyone needs it
    }
    if (plan_.shared.is_detached) {
      return;
    }
  }
}

std::chrono::milliseconds PagerProcess::survey(std::chrono::milliseconds pause) {
  idle_.reset();
  agents_.processes().tidy();
  const uint64_t cpu_before_ns = thread_cpu_ns();
  survey_.take();
  const std::chrono::milliseconds least_pause(kLeastPauseForEachSurvey *
                                              (thread_cpu_ns() - cpu_before_ns) / kMillisecondNs);
  const PagerProgress before = std::exchange(progress_, pager_.progress());
  history_.offer(sample());
  pause = survey_.pursue_escapes() ? kFirstSurveyPause
                                   : std::min(pause + pause / 4, longest_pause(before, progress_));
  const bool is_steering = steering_.step(idle_.measure(survey_.pids()));
  pause = std::clamp(least_pause, is_steering ? std::min(pause, kSteeringPause) : pause,
                     kLongestSurveyPause);
  if (!plan_.options.is_quiet) {
    tell_user(thrashing_.look());
  }
  // Nothing would wake the pager of a target's job that has ended.
  const bool is_ending = plan_.target != nullptr && (detach_at_ns_ || survey_.pids().empty());
  const bool may_rest = !is_steering && survey_.can_rest() && has_supervisor() && !is_ending;
  if (const int activity = may_rest ? idle_.arm_if_idle() : -1; activity >= 0) {
    control_.await_request(stop_fd(), activity);
    history_.offer(sample());
    pause = std::min(pause, kLongestPauseAfterRest);
  }
  return is_ending ? std::min(pause, kSteeringPause) : pause;
}

int PagerProcess::stop_fd() const {
  return plan_.target == nullptr ? lifeline_.fd() : detach_at_ns_ ? -1 : plan_.pager_to_front.fd();
}

void PagerProcess::follow_target(bool is_asked_to_detach) {
  const uint64_t now = monotonic_ns();
  const bool is_job_gone = plan_.target->has_ended() && agents_.processes().all().empty();
  job_gone_at_ns_ = is_job_gone ? std::optional(job_gone_at_ns_.value_or(now)) : std::nullopt;
  if (is_asked_to_detach || !has_supervisor() ||
      now > job_gone_at_ns_.value_or(now) + kLongestExecNs) {
    detach_at_ns_ = detach_at_ns_.value_or(now);
  }
  if (!detach_at_ns_ || now < *detach_at_ns_) {
    return;
  }
  try {
    detach();
  } catch (const Error& refusal) {
    detach_at_ns_ = monotonic_ns() + kPauseAfterRefusalNs;
    if (!std::exchange(has_told_of_refusal_, true)) {
      tell_user(fmt::format("mpager: {}; it will detach as soon as it can\n", refusal.what()));
    }
  }
}

void PagerProcess::detach() {
  if (plan_.shared.is_detached) {
    return;
  }
  // Bringing the pages back is no part of the job's figures.
  const std::string last_status = control::kDone + to_json(status());
  try {
    check_pages_fit();
    pager_.parts().table.set_budget_lifted(true);
    or_fail<StaysOut>(plan_.shared, [&] { bring_back_everything(agents_.processes()); });
  } catch (const Error& error) {
    pager_.parts().table.set_budget_lifted(false);
    throw Error(fmt::format("cannot detach, so paging goes on: {}", error.what()));
  }
  or_fail(plan_.shared, [&] { agents_.announce_detachment(); });
  if (plan_.target != nullptr) {
    plan_.pager_to_front.send(last_status);
  } else {
    control_.tell_first_client(last_status);
  }
  plan_.shared.is_detached = true;
  if (!failure_.empty()) {
    plan_.shared.post_failure(failure_);
  }
}

void PagerProcess::check_pages_fit() {
  const auto freed = static_cast<int64_t>(pager_.progress().pager_pages * kPageBytes);
  std::vector<RamChange> changes{{::getpid(), -freed}};
  for (const std::shared_ptr<Process>& process : agents_.processes().all()) {
    const std::lock_guard lock(process->mutex);
    changes.push_back(
        {process->nearest_pid(), static_cast<int64_t>(bytes_to_bring_back(*process))});
  }
  check_ram_suffices(changes);
}

}  // namespace

void run_pager_process(RunPlan& plan, const MessageSocket& lifeline) {
  ::prctl(PR_SET_NAME, "mpager-pager");
  // A core dump would put the store's key, and the parked pages, on a disk.
  ::prctl(PR_SET_DUMPABLE, 0);
  const auto page = [&] {
    Pager pager(plan.options.pager, {}, *plan.store,
                [&plan](std::string_view reason) { fail(plan.shared, reason); });
    PagerProcess(plan, pager, lifeline).serve();
  };
  or_fail(plan.shared, [&] { run_with_ample_stack(page); });
  ::unlink(plan.control.path.c_str());
  ::_exit(0);
}

}  // namespace mpager

#include "userspace/launcher/front.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>

#include <filesystem>

#include "common/base/error.hpp"
#include "common/system/output_file.hpp"
#include "common/system/pending_signals.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/control/view/status_view.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/launcher/signals/signal_relay.hpp"
#include "userspace/launcher/supervisor.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

// Every process of mpager inherits the mask, so only the program can be ended by a signal.
InheritedSignals take_over_signals() {
  InheritedSignals inherited{};
  const sigset_t all = all_signals();
  ::sigprocmask(SIG_BLOCK, &all, &inherited.mask);
  const struct sigaction plain {};
  ::sigaction(SIGCHLD, &plain, &inherited.on_child);
  return inherited;
}

// Opened before the program starts, so that a bad path costs no run.
UniqueFd open_stats(const std::string& path) {
  UniqueFd file(path.empty() ? -1 : ::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0666));
  if (!path.empty() && !file) {
    throw_errno("cannot write the statistics to " + path);
  }
  return file;
}

void check_outputs_differ(const RunOptions& options) {
  std::error_code absent;
  if (std::filesystem::is_regular_file(options.stats_path, absent) &&
      std::filesystem::equivalent(options.stats_path, options.pager.record_path, absent)) {
    throw InputError("--stats and --record name the same file; give each its own");
  }
}

void write_stats(const UniqueFd& file, const std::string& path, std::string_view json) {
  // Where the path is a stream, such as /dev/stderr, it is added to.
  if (path.starts_with("/dev/") || ::ftruncate(file.get(), 0) != 0) {
    ::lseek(file.get(), 0, SEEK_END);
  }
  if (!write_all(file.get(), json)) {
    throw_errno("cannot write the statistics to " + path);
  }
}

StoreOptions with_messages(StoreOptions store) {
  store.tell_user = [](const std::string& text) { tell_user("mpager: " + text + "\n"); };
  if (may_do_without(store.directory)) {
    store.on_unusable_disk = [](const Error& error) {
      fmt::print(stderr,
                 "mpager: evicted pages stay in RAM, compressed, for as long as they fit: {}\n",
                 error.what());
    };
  }
  return store;
}

struct Supervision {
  pid_t pid = 0;
  MessageSocket supervisor;
  MessageSocket pager;
  PerWitness<MessageSocket> witnesses;
};

// Nothing if the supervisor was killed. The pager keeps its end of the socket open even then.
std::optional<ProgramEvent> await_event(const Supervision& run, const UniqueFd& supervisor,
                                        UniqueFd* fd = nullptr) {
  std::array<pollfd, 2> ready{{{run.supervisor.fd(), POLLIN}, {supervisor.get(), POLLIN}}};
  TEMP_FAILURE_RETRY(::poll(ready.data(), ready.size(), -1));
  return ready[0].revents != 0 ? run.supervisor.receive_record<ProgramEvent>(fd) : std::nullopt;
}

std::optional<ProgramEvent> await_ending(Supervision& run, SharedStatus& shared,
                                         const NotifyRelay& notices) {
  const UniqueFd supervisor(static_cast<int>(::syscall(SYS_pidfd_open, run.pid, 0)));
  UniqueFd program;
  std::optional<ProgramEvent> event = await_event(run, supervisor, &program);
  if (!event || event->kind != ProgramEvent::Kind::kForked) {
    return event;
  }
  SignalRelay relay(run.pid, std::move(run.witnesses), event->pid, std::move(program));
  while (true) {
    relay.relay_until_input(run.supervisor.fd(), supervisor.get(), notices);
    UniqueFd successor;
    event = await_event(run, supervisor, &successor);
    if (!event || event->kind == ProgramEvent::Kind::kEnded) {
      return event;
    }
    if (event->kind == ProgramEvent::Kind::kForked) {
      relay.redirect(event->pid, std::move(successor));
    } else {
      shared.has_unread_stop = false;
      relay.stop_with_program(event->status, shared.front_is_stopped);
    }
  }
}

std::optional<std::string> ask_for_status(Supervision& run) {
  try {
    return ControlClient(std::move(run.pager)).status_json();
  } catch (const Error&) {
    return std::nullopt;
  }
}

void report(const RunOptions& options, const SharedStatus& shared, const UniqueFd& stats,
            const std::optional<std::string>& status) {
  if (shared.has_failed || !status) {
    throw Error(
        fmt::format("{}{}", shared.has_failed ? shared.failure.data() : "the pager does not answer",
                    shared.has_started && !shared.is_detached ? "; the program was stopped" : ""));
  }
  if (stats) {
    write_stats(stats, options.stats_path, *status);
  }
  if (!shared.exec_failed) {
    const std::string summary = options.is_quiet ? "" : summarize_ended_run(*status);
    std::fputs((summary + warn_about_ended_run(*status)).c_str(), stderr);
  }
}

// Returns the program's wait status.
int follow(Supervision run, const RunOptions& options, SharedStatus& shared,
           const NotifyRelay& notices, const UniqueFd& stats) {
  const std::optional<ProgramEvent> ending = await_ending(run, shared, notices);
  if (!ending && shared.is_detached) {
    throw Error("the supervisor was killed; the program is detached, and goes on");
  }
  if (!ending) {
    kill_descendants();
    remove_abandoned_socket(options.name, ::getpid());
    throw Error("the supervisor was killed; the program was stopped");
  }
  const std::optional<std::string> status = shared.has_failed ? std::nullopt : ask_for_status(run);
  run.supervisor.close();
  if (!ending->has_daemons) {
    ::waitpid(run.pid, nullptr, 0);
  }
  report(options, shared, stats, status);
  return ending->status;
}

// Under nohup, SIGHUP is meant to change nothing.
sigset_t signals_to_detach() {
  sigset_t signals = signal_set({SIGINT, SIGQUIT, SIGTERM});
  if (struct sigaction action{};
      ::sigaction(SIGHUP, nullptr, &action) == 0 && action.sa_handler != SIG_IGN) {
    ::sigaddset(&signals, SIGHUP);
  }
  return signals;
}

// The supervisor's socket closes only once the pager is gone too.
void follow_target(Supervision run, const RunOptions& options, const SharedStatus& shared,
                   const UniqueFd& stats) {
  const UniqueFd signals = open_signal_fd(signals_to_detach());
  std::array<pollfd, 2> ready{{{run.supervisor.fd(), POLLIN}, {signals.get(), POLLIN}}};
  while (ready[0].revents == 0) {
    ::poll(ready.data(), ready.size(), -1);
    if (take_signal(signals)) {
      ::shutdown(run.pager.fd(), SHUT_WR);
    }
  }
  ::shutdown(run.pager.fd(), SHUT_WR);  // an unread request would cost the last status
  if (!run.supervisor.receive()) {
    ::waitpid(run.pid, nullptr, 0);
    remove_abandoned_socket(options.name, ::getpid());
  }
  report(options, shared, stats, shared.has_failed ? std::nullopt : ask_for_status(run));
}

// Without a target it starts the command.
int launch(const RunOptions& options, const SavedLimits& limits, Target* target) {
  check_budget(options.pager.budget_bytes);
  // Whoever typed sudo may not have the right to trace.
  const std::optional<User> user =
      target != nullptr && options.user.empty() ? std::nullopt : choose_user(options.user);
  Privilege privilege;
  const ShimLibrary shim;
  Watchdog::make_possible();
  if (user) {
    privilege.become(*user);
  }
  // No path that the user gave is opened before this point.
  check_live_policy(options.pager.policy);
  const InheritedSignals signals = take_over_signals();
  const Mapping memory(sizeof(SharedStatus), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
                       -1);
  auto& shared = *new (memory.data()) SharedStatus();

  NotifyRelay notices;
  Supervision run;
  UniqueFd stats;
  {
    RunPlan plan{options,
                 privilege,
                 shim,
                 shared,
                 signals,
                 limits,
                 ::getpid(),
                 make_store(with_messages(options.store)),
                 AgentAddress::create()};
    plan.target = target;
    plan.store->open();
    stats = open_stats(options.stats_path);
    check_outputs_differ(options);
    std::tie(run.supervisor, plan.supervisor_to_front) = MessageSocket::pair();
    std::tie(run.pager, plan.pager_to_front) = MessageSocket::pair();
    for (const WitnessPlace place : {kInGroup, kOutsideGroup}) {
      std::tie(run.witnesses[place], plan.witness_to_front[place]) = MessageSocket::pair();
    }
    ::prctl(PR_SET_CHILD_SUBREAPER, 1);
    run.pid = ::fork();
    if (run.pid < 0) {
      throw_errno("cannot start the supervisor");
    }
    if (run.pid == 0) {
      run = {};
      stats.reset();
      if (target != nullptr) {
        run_supervisor_of_target(plan);
      }
      notices.become_supervisor();
      run_supervisor(plan, notices);
    }
    plan.store->disown();
  }
  release_inherited_descriptors();
  if (target != nullptr) {
    follow_target(std::move(run), options, shared, stats);
    return 0;
  }
  notices.become_front();
  return follow(std::move(run), options, shared, notices, stats);
}

// A shell cannot tell death by signal N from the status 128 + N. To systemd, though, SIGTERM is a
// clean stop and 143 is a failure.
int end_like_program(int wait_status) {
  if (!WIFSIGNALED(wait_status)) {
    return WEXITSTATUS(wait_status);
  }
  const int number = WTERMSIG(wait_status);
  if (is_started_by_systemd(::getpid())) {
    const sigset_t fatal = signal_set({number});
    ::prctl(PR_SET_DUMPABLE, 0);  // the program's core is the one that matters
    ::signal(number, SIG_DFL);
    ::raise(number);
    ::sigprocmask(SIG_UNBLOCK, &fatal, nullptr);
  }
  return 128 + number;
}

int launch_within_limits(const RunOptions& options, Target* target) {
  const SavedLimits limits;
  lift_limits();
  fit_threads_to_limits();
  try {
    return end_like_program(launch(options, limits, target));
  } catch (const std::exception& error) {
    const std::string advice = advice_on_limits(reason_of(error));
    if (advice.empty()) {
      throw;
    }
    throw Error(reason_of(error) + advice);
  }
}

}  // namespace

int run_under_pager(const RunOptions& options) {
  reserve_standard_streams();
  return launch_within_limits(options, nullptr);
}

int attach_pager(RunOptions options, pid_t pid) {
  reserve_standard_streams();
  Target target(pid);
  options.command = command_line_of(pid);
  return launch_within_limits(options, &target);
}

}  // namespace mpager

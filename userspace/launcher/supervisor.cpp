#include "userspace/launcher/supervisor.hpp"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <syslog.h>

#include <algorithm>
#include <thread>

#include "common/base/error.hpp"
#include "common/base/timeout.hpp"
#include "common/system/pending_signals.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/launcher/pager_child.hpp"
#include "userspace/launcher/program.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

constexpr std::chrono::milliseconds kFrontTimeout{200};
constexpr std::chrono::milliseconds kPauseForMemory{100};

// A run that nobody means to control need not fail for want of a folder.
ControlAddress try_listening(const std::string& name, pid_t front) {
  try {
    if (!name.empty() && is_started_by_systemd(front)) {
      take_name_from_own_cgroup(name);
    }
    return listen_for_control(name, front, is_started_by_systemd(front));
  } catch (const Error&) {
    if (!name.empty()) {
      throw;
    }
    return {};
  }
}

void become_supervisor(RunPlan& plan) {
  ::prctl(PR_SET_NAME, kSupervisorName);
  plan.control = try_listening(plan.options.name, plan.front);
}

void prepare_for_killing(RunPlan& plan) {
  plan.control.remove_socket();  // first, since the rest needs memory, which may be what ran out
  // Both are /dev/null. Listing the tree takes two descriptors, and the pager may have used up all.
  ::close(STDIN_FILENO);
  ::close(STDOUT_FILENO);
}

// The front waits for its answers, and may be continued without it.
void on_witness_status(pid_t& witness, int wait_status) {
  if (WIFSTOPPED(wait_status)) {
    ::kill(witness, SIGCONT);
  } else if (!WIFCONTINUED(wait_status)) {
    witness = 0;
  }
}

// Once the pager has detached, this only stands between the front and the program.
class Supervisor {
 public:
  Supervisor(RunPlan& plan, const NotifyRelay& notices) : plan_(plan), notices_(notices) {}

  void start();
  void supervise();
  void stop_everything(std::string_view reason);
  void finish();

 private:
  void start_program();
  UniqueFd introduce_to_front(pid_t program) const;
  void check_on_pager();
  void pass_on_notices();
  void notice_unseen_end();
  void reap();
  void on_program_status(int wait_status);
  void kill_witnesses();
  bool kill_agents_if_alone() const;
  void report_ending(int status, bool has_daemons);
  void wake_front() const;
  void on_front_hangup();

  RunPlan& plan_;
  const NotifyRelay& notices_;
  PagerChild pager_{plan_};
  UniqueFd signals_;
  pid_t program_ = 0;  // or the successor that it has named with MAINPID=
  UniqueFd successor_;
  std::optional<int> program_status_;  // as waitpid gives it
  bool has_descendants_ = true;
  bool has_reported_ = false;
  bool front_is_listening_ = true;
};

void Supervisor::start() {
  ::prctl(PR_SET_CHILD_SUBREAPER, 1);
  become_supervisor(plan_);
  start_program();
  release_inherited_descriptors();
  signals_ = open_signal_fd(all_signals());
  pager_.start();
  // A parent elsewhere in the session would keep the job's process group from ever being orphaned.
  ::setsid();
}

void Supervisor::start_program() {
  program_ = fork_program(plan_, pager_.lifeline().first, pager_.lifeline().second);
  for (const WitnessPlace place : {kInGroup, kOutsideGroup}) {
    plan_.witnesses[place] =
        fork_witness(place, plan_.options.command, plan_.witness_to_front[place]);
  }
  plan_.witness_to_front = {};
  if (!introduce_to_front(program_)) {
    throw_errno("cannot start the program");
  }
}

// Returns its pidfd, or none on failure.
UniqueFd Supervisor::introduce_to_front(pid_t program) const {
  UniqueFd fd(static_cast<int>(::syscall(SYS_pidfd_open, program, 0)));
  const ProgramEvent event{.kind = ProgramEvent::Kind::kForked, .pid = program};
  return fd && plan_.supervisor_to_front.send_record(event, std::array{fd.get()}) ? std::move(fd)
                                                                                  : UniqueFd();
}

void Supervisor::supervise() {
  while (has_descendants_ || front_is_listening_) {
    std::array<pollfd, 4> ready{
        {{signals_.get(), POLLIN},
         {front_is_listening_ ? plan_.supervisor_to_front.fd() : -1, POLLIN},
         {successor_.get(), POLLIN},
         {notices_.inbox(), POLLIN}}};
    ::poll(ready.data(), ready.size(), -1);
    discard_signals(signals_);
    check_on_pager();
    pass_on_notices();
    notice_unseen_end();
    reap();
    if (ready[1].revents != 0) {
      on_front_hangup();
    }
  }
}

void Supervisor::check_on_pager() {
  // A pager that has detached says so before it ends, so the order of these looks matters.
  const bool has_ended = pager_.has_ended();
  if (plan_.shared.is_detached && pager_.pid() != 0) {
    pager_.await_end(signals_);
    pager_.kill();
    pager_.release_everything(successor_.get());
  } else if (has_ended) {
    throw Error(pager_.explain_death());
  }
}

void Supervisor::pass_on_notices() {
  const pid_t main = program_status_ ? 0 : program_;
  if (const pid_t named = notices_.pass_on_from_tree(main); named != main) {
    if (UniqueFd successor = introduce_to_front(named)) {
      program_ = named;
      successor_ = std::move(successor);
    }
  }
}

// If a successor is not this process's child, nobody here learns how it ended. Nor would systemd.
void Supervisor::notice_unseen_end() {
  pollfd ended{successor_.get(), POLLIN};
  if (siginfo_t child{}; ::poll(&ended, 1, 0) > 0 &&
                         ::waitid(P_PID, program_, &child, WEXITED | WNOHANG | WNOWAIT) != 0) {
    on_program_status(W_EXITCODE(0, 0));
  }
}

void Supervisor::reap() {
  int status = 0;
  pid_t child = 0;
  while ((child = ::waitpid(-1, &status, WNOHANG | WUNTRACED | WCONTINUED)) > 0) {
    if (child == program_) {
      pass_on_notices();  // its last words may name a successor
    }
    if (child == program_ && !program_status_) {
      on_program_status(status);
    } else if (const auto witness = std::ranges::find(plan_.witnesses, child);
               witness != plan_.witnesses.end()) {
      on_witness_status(*witness, status);
    }
  }
  has_descendants_ = child == 0;
  if (program_status_ && !has_reported_ && !(has_descendants_ && kill_agents_if_alone())) {
    has_reported_ = true;
    report_ending(*program_status_, has_descendants_);
    replace_with_null(STDERR_FILENO);
  }
}

void Supervisor::on_program_status(int wait_status) {
  if (WIFCONTINUED(wait_status)) {
    wake_front();
  } else if (!WIFSTOPPED(wait_status)) {
    program_status_ = wait_status;
    successor_.reset();
    kill_witnesses();
  } else if (!plan_.shared.has_unread_stop.exchange(true)) {
    plan_.supervisor_to_front.send_record(
        ProgramEvent{.kind = ProgramEvent::Kind::kStopped, .status = WSTOPSIG(wait_status)});
  }
}

void Supervisor::kill_witnesses() {
  for (const pid_t witness : std::exchange(plan_.witnesses, {})) {
    if (witness != 0) {
      ::kill(witness, SIGKILL);
      ::waitpid(witness, nullptr, 0);
    }
  }
}

// An agent may outlive its process, while it frees their memory. It is no daemon, and is awaited.
bool Supervisor::kill_agents_if_alone() const {
  std::vector<pid_t> children = children_of(::getpid());
  std::erase(children, pager_.pid());
  const auto is_agent = [](pid_t pid) { return read_command(pid) == protocol::kAgentName; };
  if (children.empty() || !std::ranges::all_of(children, is_agent)) {
    return false;
  }
  for (const pid_t agent : children) {
    ::kill(agent, SIGKILL);
  }
  return true;
}

void Supervisor::report_ending(int status, bool has_daemons) {
  plan_.supervisor_to_front.send_record(ProgramEvent{
      .kind = ProgramEvent::Kind::kEnded, .status = status, .has_daemons = has_daemons});
  wake_front();
}

// A front that somebody else has continued may not have run yet to say so. A second SIGCONT would
// discard any stop signal that it has got since, so this waits to see which way it goes.
void Supervisor::wake_front() const {
  Timeout timeout(kFrontTimeout);
  while (plan_.shared.front_is_stopped && !read_stat(plan_.front, plan_.front).is_stopped() &&
         !timeout.has_run_out()) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  }
  if (plan_.shared.front_is_stopped) {
    ::kill(plan_.front, SIGCONT);
  }
}

// All that the front ever does is hang up.
void Supervisor::on_front_hangup() {
  front_is_listening_ = false;
  if (!has_reported_ && !plan_.shared.is_detached) {
    throw Error("`mpager run` was killed");
  }
}

void Supervisor::stop_everything(std::string_view reason) {
  if (plan_.shared.is_detached) {
    return;
  }
  plan_.shared.post_failure(reason);
  prepare_for_killing(plan_);
  kill_descendants(pager_.pid());
  if (!has_reported_) {
    report_ending(W_EXITCODE(protocol::kFailureStatus, 0), false);
  } else if (!front_is_listening_) {
    ::syslog(LOG_ERR, "%s; the daemons that it paged were stopped", plan_.shared.failure.data());
  }
  // Whatever could not be killed must still never find its userfaultfd closed.
  while (::waitpid(-1, nullptr, 0) > 0) {
  }
}

void Supervisor::finish() {
  plan_.control.remove_socket();
  // Only a recording needs an orderly end, and a plugin may stall that.
  if (!plan_.options.pager.record_path.empty() && !has_descendants_) {
    pager_.ask_to_end();
    pager_.await_end(signals_);
  }
  pager_.kill();
  plan_.store.reset();
}

void await_detachment(const RunPlan& plan, PagerChild& pager, const UniqueFd& signals) {
  while (!plan.shared.is_detached && !pager.has_ended()) {
    pollfd ready{signals.get(), POLLIN};
    ::poll(&ready, 1, -1);
    discard_signals(signals);
  }
  if (!plan.shared.is_detached) {
    throw Error(pager.explain_death());
  }
  pager.await_end(signals);
}

// Each step may be taken twice.
void stop_attached_job(RunPlan& plan, PagerChild& pager) {
  plan.target->kill_paged();
  pager.break_with_agents();
  if (!plan.supervisor_to_front.send_record(ProgramEvent{.kind = ProgramEvent::Kind::kEnded})) {
    ::syslog(LOG_ERR, "%s; %s was stopped", plan.shared.failure.data(),
             plan.target->title().c_str());
  }
  replace_with_null(STDERR_FILENO);
  // Whatever could not be killed must still never find its userfaultfd closed.
  pager.outlive_paged_memory();
}

// Ending would close the userfaultfds, so it tries until there is memory for it.
void insist_on_stopping(RunPlan& plan, PagerChild& pager) {
  prepare_for_killing(plan);
  while (true) {
    try {
      stop_attached_job(plan, pager);
      return;
    } catch (const std::bad_alloc&) {
      std::this_thread::sleep_for(kPauseForMemory);
    }
  }
}

}  // namespace

void run_supervisor(RunPlan& plan, const NotifyRelay& notices) {
  Supervisor supervisor(plan, notices);
  try {
    supervisor.start();
    supervisor.supervise();
  } catch (const std::exception& error) {
    supervisor.stop_everything(reason_of(error));
  }
  supervisor.finish();
  ::_exit(0);
}

void run_supervisor_of_target(RunPlan& plan) {
  ::setsid();  // first, so that what kills the front's process group stops there
  std::optional<PagerChild> pager;
  UniqueFd signals;
  try {
    become_supervisor(plan);
    release_inherited_descriptors();
    signals = open_signal_fd(all_signals());
    pager.emplace(plan).start();
    await_detachment(plan, *pager, signals);
    pager->kill();
    pager->release_everything();
  } catch (const std::exception& error) {
    plan.shared.post_failure(reason_of(error));
    if (plan.shared.has_started && !plan.shared.is_detached) {
      insist_on_stopping(plan, *pager);
    }
  }
  plan.control.remove_socket();
  plan.store.reset();
  ::_exit(0);
}

}  // namespace mpager

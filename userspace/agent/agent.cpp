#include "userspace/agent/agent.hpp"

#include <fcntl.h>
#include <linux/close_range.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <csignal>

namespace mpager::shim {
namespace {

using protocol::ParkState;

// The agent's second thread. The agent holds the userfaultfd, so a program that has lost its pager
// waits rather than read zeros.
int watch_program(void* argument) {
  const Process& process = *static_cast<Process*>(argument);
  pollfd ends[] = {{static_cast<int>(process.program), POLLIN},
                   {static_cast<int>(process.lifeline), 0}};
  while (ends[0].revents == 0) {
    if (sys(SYS_poll, ends, 2, -1) > 0 && ends[1].revents != 0) {
      sys(SYS_pidfd_send_signal, process.program, SIGKILL, 0, 0);
      ends[1].fd = -1;
    }
  }
  sys(SYS_write, process.lifeline, "", 1);
  return static_cast<int>(sys(SYS_exit_group, 0));
}

bool start_watcher(Process& process) {
  return !failed(start_task(kWatcherFlags, top_of_stack(process, 2 * process.generation + 1),
                            watch_program, &process));
}

void run_on(int cpu) {
  constexpr int kWords = 16;
  uint64_t mask[kWords];
  for (int word = 0; word < kWords; ++word) {
    mask[word] = word == cpu / 64 ? uint64_t{1} << (cpu & 63) : 0;
  }
  sys(SYS_sched_setaffinity, 0, sizeof mask, mask);
}

int succeed(void* process);

// The agent has the program's limit of CPU time, and cannot lift it. But a new process starts at 0.
void hand_over_if_tired(Process& process) {
  timespec used{};
  if (process.cpu_seconds == RLIM_INFINITY ||
      sys(SYS_clock_gettime, CLOCK_PROCESS_CPUTIME_ID, &used) != 0 ||
      static_cast<uint64_t>(2 * used.tv_sec + 2 * used.tv_nsec / kSecondNs) < process.cpu_seconds) {
    return;
  }
  protocol::Mailbox& mailbox = *process.mailbox;
  mailbox.is_renewed = 1;
  sys(SYS_set_tid_address, nullptr);
  if (!failed(start_task(kSuccessorFlags, top_of_stack(process, 2 * ++process.generation), succeed,
                         &process, &mailbox.agent_thread))) {
    sys(SYS_exit_group, 0);
  }
  --process.generation;
  sys(SYS_set_tid_address, &mailbox.agent_thread);
}

int serve(Process& process) {
  protocol::Mailbox& mailbox = *process.mailbox;
  int cpu = -1;
  for (uint32_t rings = mailbox.doorbell; mailbox.must_stop == 0; rings = mailbox.doorbell) {
    mailbox.is_silent = 0;
    if (process.must_forbid_code != 0) {
      forbid_executable_staging();
      process.must_forbid_code = 0;
      wake_all(&process.must_forbid_code);
    }
    ParkState state = ParkState::kPosted;
    if (mailbox.park_state.compare_exchange_strong(state, ParkState::kRunning)) {
      if (cpu != mailbox.cpu) {
        run_on(cpu = mailbox.cpu);
      }
      park_pages(process);
      hand_over_if_tired(process);
    }
    wait_for_good_while(&mailbox.doorbell, rings);
  }
  return static_cast<int>(sys(SYS_exit_group, 0));
}

int succeed(void* argument) {
  Process& process = *static_cast<Process*>(argument);
  return start_watcher(process) ? serve(process) : 0;
}

uint64_t lift_limit(int resource) {
  rlimit limit{};
  sys(SYS_prlimit64, 0, resource, nullptr, &limit);
  limit.rlim_cur = limit.rlim_max;
  sys(SYS_prlimit64, 0, resource, &limit, nullptr);
  return limit.rlim_max;
}

}  // namespace

int run_agent(void* argument) {
  Process& process = *static_cast<Process*>(argument);
  if (sys(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0) {
    return 0;
  }
  sys(SYS_prctl, PR_SET_NAME, protocol::kAgentName);
  sys(SYS_setpgid, 0, 0);
  sys(SYS_chdir, "/");
  lift_limit(RLIMIT_NOFILE);
  process.cpu_seconds = lift_limit(RLIMIT_CPU);
  process.program = sys(SYS_pidfd_open, process.pid, 0);
  process.memory = sys(SYS_open, "/proc/self/mem", O_RDONLY);
  if (failed(process.program) || !greet_pager(process) || !confine(process) ||
      !start_watcher(process)) {
    return static_cast<int>(sys(SYS_exit_group, 0));
  }
  protocol::Mailbox& mailbox = *process.mailbox;
  mailbox.must_stop = 0;
  mailbox.is_renewed = 0;
  mailbox.agent_thread = static_cast<int32_t>(sys(SYS_set_tid_address, &mailbox.agent_thread));
  process.is_greeting = 0;
  wake_all(&process.is_greeting);
  return serve(process);
}

void stop_without_pager() {
  static constexpr char kMessage[] = "mpager: the pager is gone, so this process is stopped\n";
  sys(SYS_write, 2, kMessage, sizeof kMessage - 1);
  while (true) {
    sys(SYS_exit_group, protocol::kFailureStatus);
  }
}

}  // namespace mpager::shim

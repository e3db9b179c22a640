#include "userspace/agent/agent.hpp"

#include <fcntl.h>
#include <linux/close_range.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <csignal>

namespace mpager::agent {
namespace {

using protocol::ParkState;

// The agent's second thread. The agent holds the userfaultfd, so a program that has lost its pager
// waits rather than read zeros.
int watch_program(void* argument) {
  const Agent& agent = *static_cast<Agent*>(argument);
  pollfd ends[] = {{static_cast<int>(agent.program), POLLIN},
                   {static_cast<int>(agent.lifeline), 0}};
  while (ends[0].revents == 0) {
    if (sys(SYS_poll, ends, 2, -1) > 0 && ends[1].revents != 0) {
      if (agent.run->is_detached != 0) {
        break;
      }
      sys(SYS_pidfd_send_signal, agent.program, SIGKILL, 0, 0);
      ends[1].fd = -1;
    }
  }
  sys(SYS_write, agent.lifeline, "", 1);
  return static_cast<int>(sys(SYS_exit_group, 0));
}

bool start_watcher(Agent& agent) {
  return !failed(start_task(kWatcherFlags, top_of_stack(agent, 2 * agent.generation + 1),
                            watch_program, &agent));
}

void run_on(int cpu) {
  constexpr int kWords = 16;
  uint64_t mask[kWords];
  for (int word = 0; word < kWords; ++word) {
    mask[word] = word == cpu / 64 ? uint64_t{1} << (cpu & 63) : 0;
  }
  sys(SYS_sched_setaffinity, 0, sizeof mask, mask);
}

int run_successor(void* agent);

// The agent has the program's limit of CPU time, and cannot lift it. But a new process starts at 0.
void hand_over_before_cpu_limit(Agent& agent) {
  timespec used{};
  if (agent.cpu_seconds == RLIM_INFINITY ||
      sys(SYS_clock_gettime, CLOCK_PROCESS_CPUTIME_ID, &used) != 0 ||
      static_cast<uint64_t>(2 * used.tv_sec + used.tv_nsec / 500'000'000) < agent.cpu_seconds) {
    return;
  }
  protocol::Mailbox& mailbox = *agent.mailbox;
  mailbox.is_renewed = 1;
  sys(SYS_set_tid_address, nullptr);
  if (!failed(start_task(kSuccessorFlags, top_of_stack(agent, 2 * ++agent.generation),
                         run_successor, &agent, &mailbox.agent_thread))) {
    sys(SYS_exit_group, 0);
  }
  --agent.generation;
  sys(SYS_set_tid_address, &mailbox.agent_thread);
}

int serve(Agent& agent) {
  protocol::Mailbox& mailbox = *agent.mailbox;
  int cpu = -1;
  for (uint32_t rings = mailbox.doorbell; mailbox.must_stop == 0; rings = mailbox.doorbell) {
    mailbox.is_silent = 0;
    if (agent.must_forbid_code != 0) {
      forbid_executable_staging();
      agent.must_forbid_code = 0;
      wake_all(&agent.must_forbid_code);
    }
    ParkState state = ParkState::kPosted;
    if (mailbox.park_state.compare_exchange_strong(state, ParkState::kRunning)) {
      if (cpu != mailbox.cpu) {
        run_on(cpu = mailbox.cpu);
      }
      park_pages(agent);
      hand_over_before_cpu_limit(agent);
    }
    wait_while(&mailbox.doorbell, rings);
  }
  return static_cast<int>(sys(SYS_exit_group, 0));
}

int run_successor(void* argument) {
  Agent& agent = *static_cast<Agent*>(argument);
  return start_watcher(agent) ? serve(agent) : 0;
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
  Agent& agent = *static_cast<Agent*>(argument);
  if (sys(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) != 0) {
    return 0;
  }
  sys(SYS_prctl, PR_SET_NAME, protocol::kAgentName);
  sys(SYS_setpgid, 0, 0);
  sys(SYS_chdir, "/");
  lift_limit(RLIMIT_NOFILE);
  agent.cpu_seconds = lift_limit(RLIMIT_CPU);
  agent.program = sys(SYS_pidfd_open, agent.pid, 0);
  agent.memory_file = sys(SYS_open, "/proc/self/mem", O_RDONLY);
  const auto finish_step = [&] {
    --agent.steps_left;
    wake_all(&agent.steps_left);
    return true;
  };
  if (failed(agent.program) || !connect_to_pager(agent) || !finish_step() ||
      !enter_sandbox(agent) || !start_watcher(agent)) {
    return static_cast<int>(sys(SYS_exit_group, 0));
  }
  protocol::Mailbox& mailbox = *agent.mailbox;
  mailbox.must_stop = 0;
  mailbox.is_renewed = 0;
  mailbox.agent_thread = static_cast<int32_t>(sys(SYS_set_tid_address, &mailbox.agent_thread));
  finish_step();
  return serve(agent);
}

}  // namespace mpager::agent

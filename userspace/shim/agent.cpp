#include "userspace/shim/agent.hpp"

#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <cerrno>
#include <csignal>

namespace mpager::shim {
namespace {

using protocol::ParkState;

constexpr long kFirstNapNs = kSecondNs / 4;
constexpr long kLongestNapNs = 60 * kSecondNs;

void finish_errand(Process& process, long result) {
  process.result = result;
  if (process.errand_state.exchange(ErrandState::kDone) == ErrandState::kAwaited) {
    wake_all(&process.errand_state);
  }
}

long run_errand(const Process& process, const Connection& connection) {
  const protocol::Message& message = process.message;
  if (process.errand == Errand::kWatch) {
    return register_range(connection.userfault, message.address, message.bytes);
  }
  if (failed(sys(SYS_sendto, connection.socket, &message, sizeof message, MSG_NOSIGNAL, 0, 0))) {
    stop_without_pager();
  }
  return 0;
}

bool has_hung_up(long socket) {
  pollfd state{.fd = static_cast<int>(socket)};
  return sys(SYS_poll, &state, 1, 0) > 0;
}

struct Threads {
  bool has_main_ended = false;
  unsigned count = 0;
  unsigned wait_status = 0;
};

Threads look_at_threads() {
  constexpr int kStateField = 3;
  constexpr int kThreadsField = 20;
  constexpr int kExitCodeField = 52;
  char text[2048];
  const long file = sys(SYS_open, "/proc/self/stat", O_RDONLY);
  const long length = sys(SYS_read, file, text, sizeof text);
  sys(SYS_close, file);
  long at = length - 1;
  while (at > 0 && text[at] != ')') {
    --at;
  }
  Threads threads;
  for (int field = 2; at > 0 && at < length; ++at) {
    const auto digit = static_cast<unsigned>(text[at] - '0');
    field += text[at] == ' ' ? 1 : 0;
    threads.has_main_ended |= field == kStateField && text[at] == 'Z';
    if (digit < 10 && (field == kThreadsField || field == kExitCodeField)) {
      unsigned& number = field == kThreadsField ? threads.count : threads.wait_status;
      number = 10 * number + digit;
    }
  }
  return threads;
}

// The agent cannot wait for its doorbell and its socket at once. So while it sleeps for long, the
// kernel is to kill the process if the pager hangs up, which is all that can happen on the socket.
bool die_with_pager(long socket, bool is_wanted) {
  return sys(SYS_fcntl, socket, F_SETOWN, sys(SYS_getpid)) == 0 &&
         sys(SYS_fcntl, socket, F_SETSIG, SIGKILL) == 0 &&
         sys(SYS_fcntl, socket, F_SETFL, is_wanted ? O_ASYNC : 0) == 0;
}

void await_doorbell(const protocol::Mailbox& mailbox, uint32_t rings, long socket) {
  bool is_resting = false;
  for (long nap = kFirstNapNs; wait_while(&mailbox.doorbell, rings, nap) == -ETIMEDOUT;) {
    // A program may end its last thread with the plain exit call, as a child of clone() does.
    const Threads threads = look_at_threads();
    if (threads.has_main_ended && threads.count == 2) {
      sys(SYS_exit_group, threads.wait_status >> 8);
    }
    is_resting = is_resting || die_with_pager(socket, true);
    if (has_hung_up(socket)) {
      stop_without_pager();
    }
    nap = is_resting && !threads.has_main_ended ? kLongestNapNs : kSecondNs;
  }
  if (is_resting) {
    die_with_pager(socket, false);
  }
}

void serve(Process& process, const Connection& connection) {
  protocol::Mailbox& mailbox = *process.mailbox;
  while (true) {
    const uint32_t rings = mailbox.doorbell;
    mailbox.is_silent = 0;
    if (process.errand_state != ErrandState::kDone) {
      if (process.errand == Errand::kStop) {
        finish_errand(process, 0);
        return;
      }
      finish_errand(process, run_errand(process, connection));
    }
    ParkState state = ParkState::kPosted;
    if (mailbox.park_state.compare_exchange_strong(state, ParkState::kRunning)) {
      move_agent(process, mailbox.cpu);
      park_pages(mailbox, connection.userfault, process.agent_memory + kAgentStackBytes);
    }
    await_doorbell(mailbox, rings, connection.socket);
  }
}

}  // namespace

int run_agent(void* argument) {
  Process& process = *static_cast<Process*>(argument);
  sys(SYS_close_range, 0, ~0U, 0);
  sys(SYS_chdir, "/");
  sys(SYS_prctl, PR_SET_NAME, "mpager-agent");
  Connection connection;
  const bool greeted = greet_pager(process, connection);
  finish_errand(process, greeted ? 0 : -1);
  if (greeted) {
    serve(process, connection);
  }
  return 0;
}

void move_agent(Process& process, int cpu) {
  constexpr int kWords = 16;
  if (cpu >= 0 && cpu < kWords * 64 && process.agent_cpu.exchange(cpu) != cpu) {
    uint64_t mask[kWords];
    for (int word = 0; word < kWords; ++word) {
      mask[word] = word == cpu / 64 ? uint64_t{1} << cpu % 64 : 0;
    }
    sys(SYS_sched_setaffinity, process.agent_tid.load(), sizeof mask, mask);
  }
}

void stop_without_pager() {
  static constexpr char kMessage[] = "mpager: the pager is gone, so this process is stopped\n";
  const long errors =
      sys(SYS_open, "/proc/self/fd/2", O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
  sys(SYS_write, errors, kMessage, sizeof kMessage - 1);
  while (true) {
    sys(SYS_exit_group, protocol::kFailureStatus);
  }
}

long register_range(long userfault, uint64_t address, uint64_t bytes) {
  uffdio_register request{.range = {address, bytes}, .mode = UFFDIO_REGISTER_MODE_MISSING};
  return sys(SYS_ioctl, userfault, UFFDIO_REGISTER, &request);
}

}  // namespace mpager::shim

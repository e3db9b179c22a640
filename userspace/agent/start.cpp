// What runs on the program's own threads.
#include <fcntl.h>
#include <sys/wait.h>

#include <algorithm>

#include "userspace/agent/agent.hpp"

namespace mpager::agent {
namespace {

// After unshare or setns, the next child would be born in another PID namespace, perhaps as its
// first process. While this lives, children are born beside their parent.
class OwnPidNamespace {
 public:
  explicit OwnPidNamespace(bool may_differ) {
    char own[32] = {};
    char other[32] = {};
    if (!may_differ || failed(sys(SYS_readlink, kOwn, own, sizeof own))) {
      return;
    }
    sys(SYS_readlink, kOther, other, sizeof other);
    // Without the predicate, this would call memcmp.
    if (!std::ranges::equal(own, other, [](char a, char b) { return a == b; })) {
      other_ = sys(SYS_open, kOther, O_RDONLY | O_CLOEXEC);
      const long file = sys(SYS_open, kOwn, O_RDONLY | O_CLOEXEC);
      has_switched_ = sys(SYS_setns, file, CLONE_NEWPID) == 0;
      is_in_force_ = has_switched_;
      sys(SYS_close, file);
    }
  }
  OwnPidNamespace(const OwnPidNamespace&) = delete;
  OwnPidNamespace& operator=(const OwnPidNamespace&) = delete;
  // A namespace with no process yet cannot be opened, but a new one is just like it.
  ~OwnPidNamespace() {
    if (has_switched_) {
      failed(other_) ? sys(SYS_unshare, CLONE_NEWPID) : sys(SYS_setns, other_, CLONE_NEWPID);
    }
    if (!failed(other_)) {
      sys(SYS_close, other_);
    }
  }

  bool is_in_force() const { return is_in_force_; }

 private:
  static constexpr char kOwn[] = "/proc/thread-self/ns/pid";
  static constexpr char kOther[] = "/proc/thread-self/ns/pid_for_children";

  long other_ = -1;
  bool has_switched_ = false;
  bool is_in_force_ = true;
};

long clone_agent(Agent& agent) {
  return start_task(kHiddenTask | CLONE_CHILD_CLEARTID, top_of_stack(agent, 0), run_agent, &agent,
                    &agent.steps_left);
}

// It ends at once, so that the supervisor adopts the agent.
int run_intermediate(void* agent) { return failed(clone_agent(*static_cast<Agent*>(agent))); }

bool spawn(Agent& agent, bool stays_child) {
  if (stays_child) {
    agent.child = clone_agent(agent);
    return !failed(agent.child);
  }
  const long intermediate =
      start_task(kHiddenTask | CLONE_VFORK, top_of_stack(agent, 2), run_intermediate, &agent);
  int status = 0;
  return !failed(intermediate) && (sys(SYS_wait4, intermediate, &status, __WCLONE, 0), status == 0);
}

// A detachment may kill the agent just after the kernel has stopped watching this word.
void await_steps(const Agent& agent, uint32_t most_left) {
  const timespec pause{0, 100'000'000};
  for (uint32_t left = agent.steps_left;
       left > most_left && !(left == 1 && agent.run->is_detached != 0); left = agent.steps_left) {
    wait_while(&agent.steps_left, left, &pause);
  }
}

}  // namespace

void start(Agent& agent, StartOptions options) {
  if (agent.memory == 0) {
    agent.memory = map_own_memory(kAgentMemoryBytes, MADV_DONTFORK);
  }
  const OwnPidNamespace pid_namespace(options.may_have_unshared_pids);
  agent.generation = 0;
  agent.steps_left = 2;
  if (agent.memory == 0 || !pid_namespace.is_in_force() || !spawn(agent, options.stays_child)) {
    agent.steps_left = 0;
  }
  await_steps(agent, 1);
}

bool finish_start(Agent& agent) {
  await_steps(agent, 0);
  return agent.mailbox != nullptr && agent.mailbox.load()->agent_thread != 0;
}

void unmap_memory(const Agent& agent) {
  for (const auto& [start, bytes] : {std::pair(agent.memory, kAgentMemoryBytes),
                                     {number_of(agent.mailbox), sizeof(protocol::Mailbox)},
                                     {number_of(agent.run), sizeof(protocol::RunPage)}}) {
    if (start != 0) {
      sys(SYS_munmap, start, bytes);
    }
  }
}

void forbid_code(Agent& agent) {
  protocol::Mailbox* const mailbox = agent.mailbox;
  if (mailbox != nullptr && mailbox->agent_thread != 0) {
    agent.must_forbid_code = 1;
    ++mailbox->doorbell;
    wake_all(&mailbox->doorbell);
    const timespec limit{1, 0};
    wait_while(&agent.must_forbid_code, 1, &limit);
  }
}

}  // namespace mpager::agent

// The program's side of an agent's start and end.
#include <fcntl.h>
#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <cstring>

#include "userspace/agent/agent.hpp"
#include "userspace/shim/hooks.hpp"

namespace mpager::shim {

// Not in .bss, which may merge with a managed mapping: the agent must never fault.
__attribute__((section(".data"))) Heritage heritage;

namespace {

// After unshare or setns, the next child would be born in another PID namespace, perhaps as its
// first process. While this lives, children are born beside their parent.
class OwnPidNamespace {
 public:
  explicit OwnPidNamespace(bool may_differ) {
    char own[32] = {};
    char other[32] = {};
    if (!may_differ || failed(sys(SYS_readlink, kOwn, own, sizeof own - 1))) {
      return;
    }
    sys(SYS_readlink, kOther, other, sizeof other - 1);
    if (std::strcmp(own, other) != 0) {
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

long clone_agent(Process& process) {
  return start_task(kHiddenTask | CLONE_CHILD_CLEARTID, top_of_stack(process, 0), run_agent,
                    &process, &process.is_greeting);
}

// It ends at once, so that the supervisor adopts the agent.
int run_go_between(void* process) { return failed(clone_agent(*static_cast<Process*>(process))); }

bool spawn_agent(Process& process) {
  if (heritage.is_below_reaper) {
    process.child_agent = clone_agent(process);
    return !failed(process.child_agent);
  }
  const long go_between =
      start_task(kHiddenTask | CLONE_VFORK, top_of_stack(process, 2), run_go_between, &process);
  int status = 0;
  return !failed(go_between) && (sys(SYS_wait4, go_between, &status, __WCLONE, 0), status == 0);
}

void reap_agent(Process& process) {
  if (process.child_agent > 0 && !is_confined()) {
    sys(SYS_wait4, process.child_agent, 0, __WALL, 0);
  }
  process.child_agent = 0;
}

const volatile protocol::Passport& passport() {
  return *reinterpret_cast<protocol::Passport*>(heritage.own_pages + protocol::kTokenPage * kPage);
}

bool start_agent(Process& process) {
  const bool is_new_child = heritage.has_space && process.mailbox == nullptr;
  if (heritage.has_space) {
    process.token = passport().token;
    if (process.token == 0) {
      stop_without_pager();
    }
  }
  if (is_new_child && !heritage.is_below_reaper) {
    heritage.is_confined = false;  // the filter may have been another thread's
  }
  if (is_confined()) {
    return false;
  }
  process.pid = sys(SYS_getpid);
  heritage.is_below_reaper |= process.pid == 1;
  if (process.agent_memory == 0) {
    process.agent_memory = map_own_memory(kAgentMemoryBytes, MADV_DONTFORK);
  }
  const OwnPidNamespace birthplace(!is_new_child);
  if (process.agent_memory == 0 || !birthplace.is_in_force()) {
    return false;
  }
  const uint64_t all_signals = ~uint64_t{0};
  uint64_t signals = 0;
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &all_signals, &signals, sizeof signals);
  process.generation = 0;
  process.is_greeting = 1;
  for (const bool has_started = spawn_agent(process); has_started && process.is_greeting != 0;) {
    wait_for_good_while(&process.is_greeting, 1);
  }
  const bool is_up = process.mailbox != nullptr && process.mailbox.load()->agent_thread != 0;
  if (!is_up) {
    reap_agent(process);
  }
  if (process.mailbox != nullptr && !heritage.has_space) {
    heritage.has_space = true;
    heritage.known_filters = passport().seccomp_filters;
  }
  if (is_up && process.mailbox.load()->thread_block == 0) {
    hold_thread_block();
    sys(SYS_prctl, PR_SET_PTRACER, passport().pager);  // so that it can pause raw calls
  }
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &signals, nullptr, sizeof signals);
  return is_up;
}

}  // namespace

bool attach() {
  Process& process = *heritage.process;
  Link link = process.link;
  if (link == Link::kUntried && process.link.compare_exchange_strong(link, Link::kStarting)) {
    link = start_agent(process) ? Link::kAttached : Link::kUnmanaged;
    process.link = link;
  }
  return link == Link::kAttached;
}

bool dismiss_agent() {
  Process& process = *heritage.process;
  if (process.link != Link::kAttached || call_pager(protocol::Call::kDismissAgent) == 0) {
    return false;
  }
  process.link = Link::kStarting;
  reap_agent(process);
  return true;
}

void recall_agent() {
  heritage.process->link = Link::kUntried;
  attach();
}

uint64_t count_filters() {
  return heritage.process->mailbox != nullptr ? call_pager(protocol::Call::kCountFilters)
                                              : passport().seccomp_filters;
}

bool is_confined() {
  if (is_under_pager() && !heritage.is_confined) {
    heritage.is_confined = heritage.known_filters < count_filters();
  }
  return heritage.is_confined;
}

// The pager cannot tell threads apart in a PID namespace, and a passport is issued only once.
bool is_thread_confined() {
  return is_confined() && (heritage.is_below_reaper || heritage.process->mailbox == nullptr ||
                           heritage.known_filters < count_filters());
}

void report_escape() {
  if (!is_under_pager() || heritage.process->mailbox != nullptr) {
    call_pager(protocol::Call::kReportEscape, 0, 0, heritage.is_confined ? 1 : 0);
    return;
  }
  [[maybe_unused]] const char byte = *reinterpret_cast<volatile char*>(
      heritage.own_pages +
      (heritage.is_confined ? protocol::kFilteredPage : protocol::kNoAgentPage) * kPage);
}

void watch(uint64_t address, uint64_t bytes, bool is_accessible) {
  if (address + bytes > protocol::kAddressLimit) {
    return;
  }
  attach();
  if (heritage.process->mailbox != nullptr) {
    call_pager(protocol::Call::kWatch, address, round_up(bytes));
  } else if (is_accessible && heritage.process->unmanaged_bytes.fetch_add(bytes) + bytes >
                                  protocol::kLeastEscapeBytes) {
    report_escape();
  }
}

}  // namespace mpager::shim

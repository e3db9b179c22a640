#include "userspace/shim/process.hpp"

#include <sched.h>

#include <cerrno>
#include <csignal>

#include "userspace/shim/agent.hpp"
#include "userspace/shim/system_call.hpp"

namespace mpager::shim {

// Not in .bss, which may merge with a managed mapping: the agent must never fault.
__attribute__((section(".data"))) Heritage heritage;

namespace {

enum LockState : uint32_t { kFree, kHeld, kContended };

constexpr long kLongestPauseNs = 2'000'000;
constexpr int kYieldsBeforeSleeping = 64;

void give_way_to_faults(const Process& process) {
  if (process.link != Link::kAttached) {
    return;
  }
  std::atomic<uint32_t>& pause = process.mailbox->pause_changes;
  if (pause != 0 && wait_while(&pause, 1, kLongestPauseNs) == -ETIMEDOUT) {
    pause = 0;
  }
}

void begin_changes(const Process& process) {
  if (process.link != Link::kAttached) {
    return;
  }
  protocol::Mailbox& mailbox = *process.mailbox;
  for (mailbox.is_changing = 1; mailbox.is_frozen != 0; mailbox.is_changing = 1) {
    mailbox.is_changing = 0;
    wait_while(&mailbox.is_frozen, 1);
  }
}

void end_changes(const Process& process) {
  if (process.link == Link::kAttached) {
    process.mailbox->unmappings_ended = process.mailbox->unmappings_begun.load();
    process.mailbox->is_changing = 0;
  }
}

// Yielding to an agent on the same core costs a sixth of sleeping and being woken elsewhere.
long await_errand(Process& process) {
  for (int yields = 0; yields < kYieldsBeforeSleeping; ++yields) {
    if (process.errand_state == ErrandState::kDone) {
      return process.result;
    }
    sys(SYS_sched_yield);
  }
  ErrandState state = ErrandState::kPosted;
  process.errand_state.compare_exchange_strong(state, ErrandState::kAwaited);
  while (process.errand_state != ErrandState::kDone) {
    wait_while(&process.errand_state, ErrandState::kAwaited);
  }
  return process.result;
}

long send_agent(Process& process, Errand errand) {
  process.errand = errand;
  process.errand_state = ErrandState::kPosted;
  move_agent(process, ::sched_getcpu());
  ++process.mailbox->doorbell;
  wake_all(&process.mailbox->doorbell);
  return await_errand(process);
}

void bury_agent(Process& process, int32_t tid) {
  while (process.agent_tid != 0) {
    wait_while(&process.agent_tid, tid);
  }
  // The kernel clears the id a moment before the thread leaves its group.
  while (sys(SYS_tgkill, process.pid, tid, 0) == 0) {
    sys(SYS_sched_yield);
  }
  sys(SYS_munmap, process.agent_memory, kAgentMemoryBytes);
  if (process.mailbox != nullptr) {
    sys(SYS_munmap, process.mailbox, sizeof(protocol::Mailbox));
    process.mailbox = nullptr;
  }
}

bool start_agent(Process& process) {
  process.message = {.kind = protocol::Kind::kHello, .address = heritage.token_page};
  if (heritage.has_token) {
    process.message.value = *reinterpret_cast<volatile uint64_t*>(heritage.token_page);
    if (process.message.value == 0) {
      stop_without_pager();
    }
  }
  process.pid = sys(SYS_getpid);
  process.agent_memory = map_own_memory(kAgentMemoryBytes, MADV_DONTFORK);
  if (process.agent_memory == 0) {
    return false;
  }
  process.agent_cpu = -1;
  process.errand = Errand::kAttach;
  process.errand_state = ErrandState::kPosted;
  // Its descriptors and working directory are its own, so the program can neither see nor close
  // them.
  constexpr int kFlags = CLONE_VM | CLONE_THREAD | CLONE_SIGHAND | CLONE_SYSVSEM |
                         CLONE_PARENT_SETTID | CLONE_CHILD_CLEARTID;
  const int tid =
      __clone(run_agent, reinterpret_cast<void*>(process.agent_memory + kAgentStackBytes), kFlags,
              &process, &process.agent_tid, nullptr, &process.agent_tid);
  if (tid < 0) {
    sys(SYS_munmap, process.agent_memory, kAgentMemoryBytes);
    return false;
  }
  if (await_errand(process) != 0) {
    bury_agent(process, tid);
    return false;
  }
  heritage.has_token = true;
  return true;
}

}  // namespace

ChangeLock::ChangeLock() {
  const uint64_t all_signals = ~uint64_t{0};
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &all_signals, &signal_mask_, sizeof signal_mask_);
  std::atomic<uint32_t>& lock = heritage.process->change_lock;
  uint32_t state = kFree;
  if (!lock.compare_exchange_strong(state, kHeld)) {
    while (lock.exchange(kContended) != kFree) {
      wait_while(&lock, kContended);
    }
  }
  give_way_to_faults(*heritage.process);
  begin_changes(*heritage.process);
}

ChangeLock::~ChangeLock() {
  end_changes(*heritage.process);
  std::atomic<uint32_t>& lock = heritage.process->change_lock;
  if (lock.exchange(kFree) == kContended) {
    sys(SYS_futex, &lock, FUTEX_WAKE, 1);
  }
  restore_signals();
}

void ChangeLock::restore_signals() const {
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &signal_mask_, nullptr, sizeof signal_mask_);
}

bool attach() {
  Process& process = *heritage.process;
  if (process.link == Link::kUntried) {
    const int saved_errno = errno;
    process.link = start_agent(process) ? Link::kAttached : Link::kUnmanaged;
    errno = saved_errno;
  }
  return process.link == Link::kAttached;
}

void detach() {
  Process& process = *heritage.process;
  // A vfork child shares this state, but not the agent's thread group.
  if (process.link == Link::kAttached && process.pid == sys(SYS_getpid)) {
    const int32_t tid = process.agent_tid;
    send_agent(process, Errand::kStop);
    bury_agent(process, tid);
    process.link = Link::kUntried;
  }
}

bool watch(uint64_t address, uint64_t bytes) {
  if (address + bytes > protocol::kAddressLimit || !attach()) {
    return false;
  }
  heritage.process->message = {.address = address, .bytes = round_up(bytes)};
  return send_agent(*heritage.process, Errand::kWatch) == 0;
}

void announce_unmapping(uint64_t address, uint64_t bytes) {
  if (heritage.process->link == Link::kAttached) {
    protocol::Mailbox& mailbox = *heritage.process->mailbox;
    mailbox.unmappings[mailbox.unmappings_begun % protocol::kUnmappingsKept] = {
        address, address + round_up(bytes)};
    ++mailbox.unmappings_begun;
  }
}

void notify(protocol::Kind kind, uint64_t address, uint64_t bytes, uint64_t value) {
  if (!attach()) {
    return;
  }
  Process& process = *heritage.process;
  const uint32_t done_before = process.mailbox->notices_done;
  process.message = {.kind = kind, .address = address, .bytes = round_up(bytes), .value = value};
  send_agent(process, Errand::kNotify);
  while (process.mailbox->notices_done == done_before) {
    wait_while(&process.mailbox->notices_done, done_before);
  }
}

}  // namespace mpager::shim

// Gives this process an agent, and knows when it must do without.
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>

#include "userspace/os/uffd/borrowed_device.hpp"
#include "userspace/protocol/pager_socket.hpp"
#include "userspace/shim/libc/interposing.hpp"
#include "userspace/shim/link/state.hpp"

namespace mpager::shim {

// Not in .bss, which may merge with a managed mapping: the agent must never fault.
__attribute__((section(".data"))) Inherited inherited;

namespace {

// Evicted pages are lost with the pager, and would read as zeros.
[[noreturn]] void stop_without_pager() {
  static constexpr char kMessage[] = "mpager: the pager is gone, so this process is stopped\n";
  sys(SYS_write, 2, kMessage, sizeof kMessage - 1);
  while (true) {
    sys(SYS_exit_group, protocol::kFailureStatus);
  }
}

void reap_agent(agent::Agent& agent) {
  if (agent.child > 0 && !is_confined()) {
    sys(SYS_wait4, agent.child, 0, __WALL, 0);
  }
  agent.child = 0;
}

const volatile protocol::SpaceInfo& space_info() {
  return *reinterpret_cast<protocol::SpaceInfo*>(inherited.private_pages +
                                                 protocol::kTokenPage * kPage);
}

bool start_agent(agent::Agent& agent, void (*meanwhile)()) {
  const bool is_first = agent.mailbox == nullptr;
  const bool is_new_child = inherited.run != nullptr && is_first;
  if (inherited.run != nullptr) {
    agent.run = inherited.run;
    agent.token = space_info().token;
    if (!is_under_pager()) {
      return false;
    }
    if (agent.token == 0) {
      stop_without_pager();
    }
  }
  if (is_new_child && !inherited.is_below_reaper) {
    inherited.is_confined = false;  // the filter may have been another thread's
  }
  if (is_confined()) {
    return false;
  }
  agent.socket_name = inherited.socket_name;
  agent.secret = inherited.secret;
  agent.private_pages = inherited.private_pages;
  agent.pid = sys(SYS_getpid);
  inherited.is_below_reaper |= agent.pid == 1;
  const uint64_t all_signals = ~uint64_t{0};
  uint64_t signals = 0;
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &all_signals, &signals, sizeof signals);
  agent::start(agent,
               {.stays_child = inherited.is_below_reaper, .may_have_unshared_pids = !is_new_child});
  if (agent.mailbox != nullptr && inherited.run == nullptr) {
    inherited.run = agent.run;
    inherited.can_read_thread_base = space_info().can_read_thread_base != 0;
    inherited.lacks_device = agent.lacks_device;
    inherited.known_filters = space_info().seccomp_filters;
  }
  if (agent.mailbox != nullptr && is_first) {
    hold_thread_block(is_loaded_by_glibc() ? number_of(__builtin_thread_pointer())
                                           : own_exit_word());
    inherited.pager = space_info().pager;
    // So that it can pause raw calls. One that has attached has that right.
    if (is_new_child || !inherited.is_latecomer) {
      sys(SYS_prctl, PR_SET_PTRACER, inherited.pager);
    }
  }
  if (meanwhile != nullptr) {
    meanwhile();
  }
  const bool is_up = agent::finish_start(agent);
  if (!is_up) {
    reap_agent(agent);
  }
  sys(SYS_rt_sigprocmask, SIG_SETMASK, &signals, nullptr, sizeof signals);
  return is_up;
}

}  // namespace

bool attach(void (*meanwhile)()) {
  Process& process = *inherited.process;
  Link link = process.link;
  if (link == Link::kUntried && process.link.compare_exchange_strong(link, Link::kStarting)) {
    link = start_agent(process.agent, meanwhile) ? Link::kAttached : Link::kUnmanaged;
    process.link = link;
  }
  return link == Link::kAttached;
}

// Other threads may be stopped anywhere in a hook, so all that was mapped stays so.
bool start_afresh() {
  agent::Agent& agent = own_agent();
  inherited.is_confined = false;
  reap_agent(agent);
  if (const protocol::Mailbox* const mailbox = agent.mailbox.exchange(nullptr)) {
    agent.old_mailbox = number_of(mailbox);
  }
  if (inherited.run != nullptr) {
    agent.old_run = number_of(inherited.run);
  }
  inherited.run = agent.run = nullptr;
  agent.token = 0;
  inherited.process->link = Link::kUntried;
  // A page that is there would not fault, and mlockall fills them all.
  constexpr uint64_t kBytes = protocol::kPrivatePages * kPage;
  sys(SYS_munlock, inherited.private_pages, kBytes);
  return sys(SYS_madvise, inherited.private_pages, kBytes, MADV_DONTNEED) == 0;
}

uint64_t own_exit_word() {
  uint64_t word = 0;
  sys(SYS_prctl, PR_GET_TID_ADDRESS, &word);
  return word;
}

bool dismiss_agent(bool is_memory_ending) {
  Process& process = *inherited.process;
  // It takes the agent's page map, and the statistics should not miss much.
  end_youth(0, protocol::kAddressLimit, is_memory_ending);
  if (process.link != Link::kAttached || call_pager(protocol::Call::kDismissAgent) == 0) {
    return false;
  }
  process.link = Link::kStarting;
  reap_agent(process.agent);
  return true;
}

void recall_agent() {
  inherited.process->link = Link::kUntried;
  attach();
}

uint64_t count_filters() {
  return own_mailbox() != nullptr ? call_pager(protocol::Call::kCountFilters)
                                  : space_info().seccomp_filters;
}

bool is_confined() {
  if (is_under_pager() && !inherited.is_confined) {
    inherited.is_confined = inherited.known_filters < count_filters();
  }
  return inherited.is_confined;
}

// The pager cannot tell threads apart in a PID namespace, and the space info is sent only once.
bool is_thread_confined() {
  return is_confined() && (inherited.is_below_reaper || own_mailbox() == nullptr ||
                           inherited.known_filters < count_filters());
}

void report_escape() {
  if (!is_under_pager() || own_mailbox() != nullptr) {
    call_pager(protocol::Call::kReportEscape, 0, 0, inherited.is_confined ? 1 : 0);
    return;
  }
  [[maybe_unused]] const char byte = *reinterpret_cast<volatile char*>(
      inherited.private_pages +
      (inherited.is_confined ? protocol::kFilteredPage : protocol::kNoAgentPage) * kPage);
}

void watch(uint64_t address, uint64_t bytes, bool is_accessible) {
  if (address + bytes > protocol::kAddressLimit) {
    return;
  }
  attach();
  if (own_mailbox() != nullptr) {
    call_pager(protocol::Call::kWatch, address, round_up(bytes));
  } else if (is_accessible && inherited.process->unmanaged_bytes.fetch_add(bytes) + bytes >
                                  protocol::kLeastEscapeBytes) {
    report_escape();
  }
}

}  // namespace mpager::shim

int mpager_borrow_userfault_device() {
  using namespace mpager::shim;
  if (!is_under_pager() || is_confined()) {
    return -1;
  }
  const mpager::protocol::PagerSocket pager(inherited.socket_name, inherited.secret);
  return pager.send({.kind = mpager::protocol::Kind::kDevice}) ? pager.receive().fds[0] : -1;
}

#include "userspace/inject/tracee.hpp"

#include <linux/rseq.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include <csignal>

#include "common/base/error.hpp"

namespace mpager {
namespace {

constexpr long kTraceOptions = PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEEXEC;
constexpr int kCallStop = SIGTRAP | 0x80;
constexpr char kEnded[] = "the process has ended";

template <typename Address, typename Data>
void request(__ptrace_request what, pid_t thread, Address address, Data data) {
  if (::ptrace(what, thread, address, data) < 0) {
    throw Error(kEnded);
  }
}

}  // namespace

int seize(pid_t thread) {
  return ::ptrace(PTRACE_SEIZE, thread, 0L, kTraceOptions) != 0 ? errno : 0;
}

void interrupt(pid_t thread) { ::ptrace(PTRACE_INTERRUPT, thread, 0L, 0L); }

std::optional<TraceEvent> next_event(bool waits) {
  using Kind = TraceEvent::Kind;
  int status = 0;
  const pid_t thread = static_cast<pid_t>(
      TEMP_FAILURE_RETRY(::waitpid(-1, &status, __WALL | __WNOTHREAD | (waits ? 0 : WNOHANG))));
  if (thread <= 0) {
    return std::nullopt;
  }
  const Kind kind = !WIFSTOPPED(status)                 ? Kind::kEnded
                    : status >> 16 == PTRACE_EVENT_EXEC ? Kind::kExec
                    : status >> 16 != 0                 ? Kind::kPaused
                    : WSTOPSIG(status) == kCallStop     ? Kind::kCall
                                                        : Kind::kSignal;
  return TraceEvent{thread, kind, kind == Kind::kSignal ? WSTOPSIG(status) : 0};
}

void pause_after_signal(const TraceEvent& event) {
  interrupt(event.thread);
  resume_after(event);
}

void resume_after(const TraceEvent& event) {
  ::ptrace(PTRACE_CONT, event.thread, 0L, static_cast<long>(event.signal));
}

arch::Registers Tracee::registers() const {
  arch::Registers registers{};
  request(PTRACE_GETREGS, thread_, 0L, &registers);
  return registers;
}

void Tracee::set_registers(const arch::Registers& registers) const {
  request(PTRACE_SETREGS, thread_, 0L, &registers);
}

uint64_t Tracee::exchange_blocked_signals(uint64_t mask) const {
  uint64_t earlier = 0;
  request(PTRACE_GETSIGMASK, thread_, sizeof earlier, &earlier);
  request(PTRACE_SETSIGMASK, thread_, sizeof mask, &mask);
  return earlier;
}

uint64_t Tracee::sequence_word() const {
  __ptrace_rseq_configuration area{};
  ::ptrace(PTRACE_GET_RSEQ_CONFIGURATION, thread_, sizeof area, &area);
  return area.rseq_abi_pointer != 0 ? area.rseq_abi_pointer + offsetof(struct rseq, rseq_cs) : 0;
}

void Tracee::set_dependent(bool is_dependent) const {
  request(PTRACE_SETOPTIONS, thread_, 0L, kTraceOptions | (is_dependent ? PTRACE_O_EXITKILL : 0));
}

// Any other tracee is stopped, so all that it can do is end.
TraceEvent Tracee::await_own_event() {
  while (const std::optional<TraceEvent> event = next_event(true)) {
    if (event->kind != TraceEvent::Kind::kEnded) {
      return *event;
    }
    if (event->thread == thread_) {
      break;
    }
  }
  throw Error(kEnded);
}

// A stop for job control is passed over. The kernel makes up for it when the thread is released.
arch::Registers Tracee::finish_next_call() {
  for (long signal = 0;;) {
    request(PTRACE_SYSCALL, thread_, 0L, signal);
    const TraceEvent event = await_own_event();
    signal = event.signal;
    if (__ptrace_syscall_info call{};
        event.kind == TraceEvent::Kind::kCall &&
        (request(PTRACE_GET_SYSCALL_INFO, thread_, sizeof call, &call),
         call.op == PTRACE_SYSCALL_INFO_EXIT)) {
      return registers();
    }
  }
}

void Tracee::pause() {
  pause_after_signal({.thread = thread_});
  for (TraceEvent event; (event = await_own_event()).kind != TraceEvent::Kind::kPaused;) {
    pause_after_signal(event);
  }
}

void Tracee::release() const { ::ptrace(PTRACE_DETACH, thread_, 0L, 0L); }

}  // namespace mpager

// Drives another process's thread through ptrace. The kernel ties a tracee to one thread of the
// tracer, so each use needs a thread that traces nothing else. Its end lets every tracee go.
#pragma once

#include <sys/types.h>

#include <optional>

#include "userspace/os/arch/registers.hpp"

namespace mpager {

// 0 or an errno.
int seize(pid_t thread);
// It stops as soon as it can.
void interrupt(pid_t thread);

struct TraceEvent {
  enum class Kind { kEnded, kPaused, kExec, kCall, kSignal };

  pid_t thread;
  Kind kind;
  int signal;  // that is about to be delivered, or 0
};
// That of any tracee. Nothing if there is no tracee, or no event and it is not to wait.
std::optional<TraceEvent> next_event(bool waits);
// Lets a thread take its signal, if any.
void resume_after(const TraceEvent& event);
// The same, and asks it to stop again.
void pause_after_signal(const TraceEvent& event);

// A thread that is stopped. Each call throws an Error if the thread has ended.
class Tracee {
 public:
  explicit Tracee(pid_t thread) : thread_(thread) {}

  pid_t id() const { return thread_; }
  arch::Registers registers() const;
  void set_registers(const arch::Registers& registers) const;
  // Returns the earlier mask.
  uint64_t exchange_blocked_signals(uint64_t mask) const;
  // Where the kernel looks for the restartable sequence that the thread is in, or 0.
  uint64_t sequence_word() const;
  // Makes the tracer's end kill the process, or no longer.
  void set_dependent(bool is_dependent) const;

  // Runs it until a system call has returned.
  arch::Registers finish_next_call();
  // Runs it to where the kernel decides whether to restart a call.
  void pause();
  void release() const;

 private:
  TraceEvent await_own_event();

  pid_t thread_;
};

}  // namespace mpager

#include <poll.h>

#include "common/base/error.hpp"
#include "userspace/inject/injection.hpp"
#include "userspace/inject/shim_loader.hpp"

namespace mpager {
namespace {

// Returns the stop at a new program's start, or any other if the old one goes on.
TraceEvent await_outcome(pid_t thread, int outcome) {
  using Kind = TraceEvent::Kind;
  // Signals have to be passed on meanwhile, and a child of fork may hold the descriptor open.
  constexpr int kPauseMs = 1;
  for (bool is_over = false;;) {
    if (pollfd ready{outcome, POLLIN}; !is_over && ::poll(&ready, 1, kPauseMs) > 0) {
      is_over = true;
      interrupt(thread);
    }
    const std::optional<TraceEvent> event = next_event(is_over);
    if (is_over && !event) {
      return {thread, Kind::kEnded};
    }
    if (event && event->kind != Kind::kSignal && (is_over || event->kind != Kind::kPaused)) {
      return *event;
    }
    if (event) {
      is_over ? pause_after_signal(*event) : resume_after(*event);
    }
  }
}

bool load_before_entry(Tracee& thread, const arch::Registers& first, const ShimImage& image,
                       protocol::Invitation invitation) {
  invitation.resume_at = first.instruction();
  invitation.resume_stack = first.stack();
  thread.set_dependent(true);
  try {
    ShimLoader loader(thread, image);
    for (const MemoryArea& area : loader.areas()) {
      if (area.is_anonymous &&
          area.end - area.start > invitation.arrays_end - invitation.arrays_start) {
        invitation.arrays_start = area.start;
        invitation.arrays_end = area.end;
      }
    }
    loader.load(invitation);
    return true;
  } catch (const std::exception&) {
    thread.set_registers(first);
    return false;
  }
}

}  // namespace

bool inject_at_exec(pid_t thread, const ShimImage& image, protocol::Invitation invitation,
                    int outcome) {
  try {
    const TraceEvent event = await_outcome(thread, outcome);
    Tracee tracee(event.thread);
    bool is_fine = true;
    if (event.kind == TraceEvent::Kind::kExec) {
      const arch::Registers first = tracee.finish_next_call();
      is_fine = first.is_64_bit() && load_before_entry(tracee, first, image, invitation);
    }
    tracee.release();
    return is_fine;
  } catch (const Error&) {
    return true;  // it has been killed
  }
}

}  // namespace mpager

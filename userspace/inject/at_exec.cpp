#include "common/base/error.hpp"
#include "userspace/inject/injection.hpp"
#include "userspace/inject/shim_loader.hpp"

namespace mpager {
namespace {

// A handful come before the exec, unless a signal handler jumps elsewhere.
constexpr int kMostCallsBeforeExec = 1000;

// Returns the new program's first registers. Nothing if the old one goes on.
std::optional<arch::Registers> await_exec(Tracee& thread) {
  for (int calls = 0; calls < kMostCallsBeforeExec; ++calls) {
    const arch::Registers now = thread.finish_next_call();
    if (!now.is_64_bit() || now.call() == SYS_execve || now.call() == SYS_execveat) {
      return now.result() == 0 ? std::optional(now) : std::nullopt;
    }
  }
  return std::nullopt;
}

bool load_before_entry(Tracee& thread, const arch::Registers& first, const ShimImage& image,
                       protocol::Invitation invitation) {
  invitation.resume_at = first.instruction();
  invitation.resume_stack = first.stack();
  thread.set_dependent(true);
  try {
    ShimLoader(thread, image).load(invitation);
    return true;
  } catch (const std::exception&) {
    thread.set_registers(first);
    return false;
  }
}

}  // namespace

bool inject_at_exec(pid_t thread, const ShimImage& image, protocol::Invitation invitation,
                    const std::function<void()>& let_it_go_on) {
  try {
    Tracee tracee(thread);
    tracee.await_pause();
    let_it_go_on();
    const std::optional<arch::Registers> first = await_exec(tracee);
    const bool is_fine =
        !first || (first->is_64_bit() && load_before_entry(tracee, *first, image, invitation));
    tracee.release();
    return is_fine;
  } catch (const Error&) {
    return true;  // it has been killed
  }
}

}  // namespace mpager

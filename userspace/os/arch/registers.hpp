// A thread's registers, as ptrace gives them.
#pragma once

#include <sys/syscall.h>
#include <sys/user.h>

#include <array>
#include <cerrno>
#include <cstdint>

namespace mpager::arch {

struct Registers : user_regs_struct {
  bool is_64_bit() const { return cs == 0x33; }
  uint64_t instruction() const { return rip; }
  uint64_t stack() const { return rsp; }
  // Negative outside a system call.
  long call() const { return static_cast<long>(orig_rax); }
  long result() const { return static_cast<long>(rax); }
  std::array<uint64_t, 2> first_arguments() const { return {rdi, rsi}; }

  // The kernel then no longer restarts the call that it was in.
  void jump_to(uint64_t address) {
    rip = address;
    orig_rax = -1;
  }
  void set_call(long number, const std::array<uint64_t, 6>& arguments) {
    rax = number;
    rdi = arguments[0];
    rsi = arguments[1];
    rdx = arguments[2];
    r10 = arguments[3];
    r8 = arguments[4];
    r9 = arguments[5];
  }
  // Any stop makes a few calls, such as epoll_wait, fail with EINTR. This has them restarted,
  // unless a signal handler runs first. Returns whether anything changed.
  bool undo_interruption() {
    constexpr int kRestartUnlessHandled = 514;
    const bool was_interrupted = call() >= 0 && call() != SYS_close && result() == -EINTR;
    rax = was_interrupted ? -kRestartUnlessHandled : rax;
    return was_interrupted;
  }
};

}  // namespace mpager::arch

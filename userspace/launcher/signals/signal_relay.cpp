#include "userspace/launcher/signals/signal_relay.hpp"

#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <bit>

#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

using Clock = std::chrono::steady_clock;

// The main thread may have ended, so all are looked at.
bool has_stopped_thread(pid_t pid) {
  return std::ranges::any_of(threads_of(pid),
                             [pid](pid_t thread) { return read_stat(pid, thread).is_stopped(); });
}

}  // namespace

SignalRelay::SignalRelay(pid_t supervisor, PerWitness<MessageSocket> witnesses, pid_t program,
                         UniqueFd program_fd)
    : supervisor_(supervisor),
      witnesses_(std::move(witnesses)),
      program_(program),
      program_fd_(std::move(program_fd)) {}

void SignalRelay::relay_until_input(int one, int other, const NotifyRelay& notices) {
  while (true) {
    std::array<pollfd, 6> ready{{{one, POLLIN},
                                 {other, POLLIN},
                                 {notices.front_inbox(), POLLIN},
                                 {signals_.get(), POLLIN},
                                 {witnesses_[kInGroup].fd(), POLLIN},
                                 {witnesses_[kOutsideGroup].fd(), POLLIN}}};
    ::poll(ready.data(), ready.size(), milliseconds_until_due());
    notices.pass_on_as_main();
    if (ready[0].revents != 0 || ready[1].revents != 0) {
      return;
    }
    relay();
  }
}

void SignalRelay::redirect(pid_t program, UniqueFd program_fd) {
  program_ = program;
  program_fd_ = std::move(program_fd);
}

// The time is taken first, so that no signal falls due because this process was suspended here.
void SignalRelay::relay() {
  const Clock::time_point now = Clock::now();
  std::vector<Signal> received;
  receive(received);
  const PerWitness<std::vector<Signal>> witnessed{drain_witness(witnesses_[kInGroup]),
                                                  drain_witness(witnesses_[kOutsideGroup])};
  receive(received);
  const WitnessPlace place = ::getpgid(program_) == ::getpgrp() ? kInGroup : kOutsideGroup;
  held_.note(received, witnessed[place], now);
  held_.release_due(now, [this](const Signal& signal) { return send(signal); });
}

void SignalRelay::receive(std::vector<Signal>& received) const {
  while (const std::optional<Signal> signal = take_signal(signals_)) {
    const bool is_about_own_child = signal->number == SIGCHLD && signal->code > 0;
    if (!is_about_own_child && !signal->is_from(::getpid()) && !signal->is_from(supervisor_)) {
      received.push_back(*signal);
    }
  }
}

// False if the program's queue is full. Only a queued signal can be sent in another's name.
bool SignalRelay::send(const Signal& signal) const {
  siginfo_t details{};
  details.si_signo = signal.number;
  details.si_code = signal.code;
  details.si_pid = signal.sender;
  details.si_uid = signal.user;
  details.si_value = std::bit_cast<sigval>(signal.value);
  return ::syscall(SYS_pidfd_send_signal, program_fd_.get(), signal.number,
                   signal.code == SI_QUEUE ? &details : nullptr, 0) == 0 ||
         errno != EAGAIN;
}

int SignalRelay::milliseconds_until_due() const {
  const std::optional<Clock::time_point> due = held_.next_due();
  if (!due) {
    return -1;
  }
  const auto left = std::chrono::ceil<std::chrono::milliseconds>(*due - Clock::now());
  return std::max(0, static_cast<int>(left.count()));
}

// The signal is raised while it is blocked, so that any SIGCONT after the look at the program takes
// it back. SIGSTOP cannot be blocked, so SIGTSTP stands in for it.
void SignalRelay::stop_with_program(int stop_signal, std::atomic<bool>& is_stopped) {
  const int number = stop_signal == SIGSTOP ? SIGTSTP : stop_signal;
  const sigset_t stop = signal_set({number});
  ::signal(number, SIG_DFL);
  relay();  // raising would discard a pending SIGCONT
  if (held_.holds(SIGCONT)) {
    return;
  }
  ::raise(number);
  is_stopped = true;
  if (has_stopped_thread(program_)) {
    ::sigprocmask(SIG_UNBLOCK, &stop, nullptr);
    ::sigprocmask(SIG_BLOCK, &stop, nullptr);
  }
  is_stopped = false;
}

}  // namespace mpager

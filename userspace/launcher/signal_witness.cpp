#include "userspace/launcher/signal_witness.hpp"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <tuple>

#include "userspace/launcher/descriptors.hpp"
#include "userspace/launcher/pending_signals.hpp"

namespace mpager {
namespace {

constexpr int kPatienceMs = 1000;

struct Testimony {
  int signal;
  pid_t sender;
};

[[noreturn]] void testify(const MessageSocket& socket) {
  ::prctl(PR_SET_NAME, "mpager-witness");
  close_all_but(socket.fd());
  while (const std::optional<int> signal = socket.receive_record<int>()) {
    socket.send_record(Testimony{*signal, take_pending_signal(*signal)});
  }
  ::_exit(0);
}

}  // namespace

SignalWitness::SignalWitness() {
  MessageSocket other_end;
  std::tie(socket_, other_end) = MessageSocket::pair();
  pid_ = ::fork();
  if (pid_ == 0) {
    testify(other_end);
  }
}

SignalWitness::~SignalWitness() {
  if (pid_ > 0) {
    ::kill(pid_, SIGKILL);
    ::waitpid(pid_, nullptr, 0);
  }
}

// The kernel signals the youngest member of a group first, so the witness already has it.
bool SignalWitness::has_got_too(const signalfd_siginfo& signal) {
  pollfd answered{socket_.fd(), POLLIN};
  const auto number = static_cast<int>(signal.ssi_signo);
  if (!socket_.send_record(number) || ::poll(&answered, 1, kPatienceMs) != 1) {
    return false;
  }
  const auto testimony = socket_.receive_record<Testimony>();
  return testimony && testimony->signal == number &&
         testimony->sender == static_cast<pid_t>(signal.ssi_pid);
}

}  // namespace mpager

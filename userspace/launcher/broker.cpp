#include "userspace/launcher/broker.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>

#include "common/system/pending_signals.hpp"
#include "userspace/launcher/descriptors.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {
namespace {

int enable_checked(int fd) {
  return Userfault::is_userfault(fd) ? Userfault::enable(fd, kProcessFeatures) : EBADF;
}

[[noreturn]] void run_broker(const MessageSocket& socket) {
  ::setsid();
  ::prctl(PR_SET_NAME, "mpager-broker");
  close_all_but(socket.fd());
  for (UniqueFd userfault; socket.receive(&userfault); userfault.reset()) {
    socket.send_record(enable_checked(userfault.get()));
  }
  ::_exit(0);
}

}  // namespace

void Broker::start() {
  auto [near, far] = MessageSocket::pair();
  const pid_t parent = ::fork();
  if (parent == 0) {
    const sigset_t all = all_signals();  // they are meant for the program
    ::sigprocmask(SIG_BLOCK, &all, nullptr);
    if (::fork() == 0) {
      run_broker(far);
    }
    ::_exit(0);
  }
  if (parent < 0) {
    throw_errno("cannot start the broker");
  }
  ::waitpid(parent, nullptr, 0);
  socket_ = std::move(near);
}

int Broker::enable(int userfault) const {
  if (!socket_ || userfault < 0) {
    return enable_checked(userfault);
  }
  const std::optional<int> answer = socket_.send("enable", std::span(&userfault, 1))
                                        ? socket_.receive_record<int>()
                                        : std::nullopt;
  if (!answer) {
    throw Error("mpager's broker process was killed, so new processes cannot be paged");
  }
  return *answer;
}

}  // namespace mpager

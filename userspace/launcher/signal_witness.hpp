#pragma once

#include <sys/signalfd.h>
#include <sys/types.h>

#include "userspace/control/message_socket.hpp"

namespace mpager {

// A signal does not say whether it was sent to one process or to its whole group. This is a second
// process in the group, which gets only the latter. It inherits its mask of blocked signals.
class SignalWitness {
 public:
  SignalWitness();
  SignalWitness(const SignalWitness&) = delete;
  SignalWitness& operator=(const SignalWitness&) = delete;
  ~SignalWitness();

  bool has_got_too(const signalfd_siginfo& signal);

 private:
  pid_t pid_ = -1;
  MessageSocket socket_;
};

}  // namespace mpager

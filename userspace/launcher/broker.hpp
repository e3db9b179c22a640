#pragma once

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

// The only process of a run that stays root. It enables each userfaultfd that it is sent, and does
// nothing else. It is nobody's child, and ends when the last process of the run closes its socket.
class Broker {
 public:
  void start();
  // Returns 0 or an errno. Until `start`, the caller's own privilege is used.
  int enable(int userfault) const;

 private:
  MessageSocket socket_;
};

}  // namespace mpager

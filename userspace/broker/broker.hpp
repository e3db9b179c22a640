// The only code that runs with privilege for someone else. It lends out /dev/userfaultfd and
// enables userfaultfds. It takes no argument, runs no command and opens no path that a client
// names.
#pragma once

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

inline constexpr int kMostConnectionsOfUser = 512;

// `mpager broker`. Standard input is a listening socket, whose clients it serves for ever, or one
// client's socket, for which it starts a broker and returns.
void run_broker();

// That broker is nobody's child, and ends when the last copy of the socket's other end is closed.
void start_broker_for(const MessageSocket& client);

// What a broker does with a request's descriptor. Returns 0 or an errno.
int enable_if_userfault(int fd);

}  // namespace mpager

// The process's end of the pager's socket. It calls nothing in the C library.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include "userspace/agent/protocol.hpp"
#include "userspace/os/arch/system_call.hpp"

namespace mpager::shim {

// One message, with up to two descriptors.
struct Envelope {
  protocol::Message message{};
  struct Rights {
    size_t bytes;
    int level, type;
    int fds[2];
  } rights{0, SOL_SOCKET, SCM_RIGHTS, {-1, -1}};

  void enclose(long fd) {
    rights.bytes = CMSG_LEN(sizeof(int));
    rights.fds[0] = static_cast<int>(fd);
  }
  bool exchange(long call, long socket, size_t rights_bytes, int flags) {
    iovec body{&message, sizeof message};
    msghdr header{
        .msg_iov = &body, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = rights_bytes};
    long result = -EINTR;
    while (result == -EINTR) {
      result = sys(call, socket, &header, flags);
    }
    return result == sizeof message;
  }
  bool send(long socket) { return exchange(SYS_sendmsg, socket, rights.bytes, MSG_NOSIGNAL); }
  bool receive(long socket) { return exchange(SYS_recvmsg, socket, sizeof rights, 0); }
};
static_assert(sizeof(Envelope::Rights) == CMSG_SPACE(2 * sizeof(int)));

inline void copy_name(char* target, const char* source) {
  __builtin_memcpy(target, source, protocol::kNameLength);
}

struct SocketAddress {
  static constexpr size_t kBytes = sizeof(sa_family_t) + 1 + protocol::kNameLength;

  explicit SocketAddress(const char* socket_name) { copy_name(path + 1, socket_name); }

  sa_family_t family = AF_UNIX;
  char path[1 + protocol::kNameLength] = {};
};

inline long open_socket() { return sys(SYS_socket, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0); }

inline long connect_to_pager(const char* socket_name) {
  const SocketAddress address(socket_name);
  const long socket = open_socket();
  long result = -EINTR;
  while (result == -EINTR) {
    result = sys(SYS_connect, socket, &address, SocketAddress::kBytes);
  }
  if (failed(result)) {
    sys(SYS_close, socket);
    return -1;
  }
  return socket;
}

}  // namespace mpager::shim

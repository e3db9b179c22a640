// A process's end of the pager's socket. It calls nothing in the C library.
#pragma once

#include <sys/socket.h>

#include <optional>

#include "userspace/os/arch/system_call.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager::protocol {

inline void copy_name(char* target, const char* source) {
  __builtin_memcpy(target, source, kNameLength);
}

inline long open_socket() {
  return raw::sys(SYS_socket, AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
}

class PagerSocket {
 public:
  struct Reply {
    Kind kind;   // kNone if the pager has hung up
    int fds[3];  // -1 for each that did not come
  };

  // With no name it stays closed, and makes no system call.
  PagerSocket(const char* name, const char* secret) : secret_(secret) {
    if (name != nullptr) {
      struct {
        sa_family_t family = AF_UNIX;
        char path[1 + kNameLength] = {};
      } address;
      copy_name(address.path + 1, name);
      socket_ = open_socket();
      if (raw::failed(retry(SYS_connect, &address, sizeof address.family + sizeof address.path))) {
        close();
      }
    }
  }
  PagerSocket(const PagerSocket&) = delete;
  PagerSocket& operator=(const PagerSocket&) = delete;
  ~PagerSocket() { close(); }

  bool is_open() const { return socket_ >= 0; }
  void close() {
    if (is_open()) {
      raw::sys(SYS_close, socket_);
      socket_ = -1;
    }
  }

  bool send(Message message, std::optional<long> fd = {}) const {
    copy_name(message.secret, secret_);
    Rights rights{.fds = {static_cast<int>(fd.value_or(-1))}};
    return transfer(SYS_sendmsg, message, rights, fd ? rights.bytes : 0, MSG_NOSIGNAL);
  }
  // Returns whether it was sent, once the pager has answered or hung up.
  bool ask(const Message& message, std::optional<long> fd = {}) const {
    return send(message, fd) && (receive(), true);
  }
  Reply receive() const {
    Message message{};
    Rights rights;
    transfer(SYS_recvmsg, message, rights, sizeof rights, 0);
    return {message.kind, {rights.fds[0], rights.fds[1], rights.fds[2]}};
  }

 private:
  struct Rights {
    size_t bytes = CMSG_LEN(sizeof(int));
    int level = SOL_SOCKET;
    int type = SCM_RIGHTS;
    int fds[3] = {-1, -1, -1};
  };
  static_assert(sizeof(Rights) == CMSG_SPACE(3 * sizeof(int)));

  long retry(long call, const void* argument, uint64_t last) const {
    long result = -EINTR;
    while (result == -EINTR) {
      result = raw::sys(call, socket_, argument, last);
    }
    return result;
  }
  bool transfer(long call, Message& message, Rights& rights, size_t rights_bytes, int flags) const {
    iovec body{&message, sizeof message};
    msghdr header{
        .msg_iov = &body, .msg_iovlen = 1, .msg_control = &rights, .msg_controllen = rights_bytes};
    return retry(call, &header, flags) == sizeof message;
  }

  const char* secret_;
  long socket_ = -1;
};

}  // namespace mpager::protocol

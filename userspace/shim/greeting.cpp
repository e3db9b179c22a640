#include <fcntl.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <cerrno>

#include "userspace/shim/agent.hpp"
#include "userspace/uffd/kernel_abi.hpp"

namespace mpager::shim {
namespace {

using protocol::Kind;

// One message, with up to two descriptors.
struct Envelope {
  protocol::Message message{};
  struct Rights {
    size_t bytes;
    int level, type;
    int fds[2];
  } rights{0, SOL_SOCKET, SCM_RIGHTS, {-1, -1}};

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

void copy_name(char* target, const char* source) {
  __builtin_memcpy(target, source, protocol::kNameLength);
}

long connect_to_pager() {
  struct {
    sa_family_t family = AF_UNIX;
    char path[1 + protocol::kNameLength] = {};
  } address;
  copy_name(address.path + 1, heritage.socket_name);
  const long socket = sys(SYS_socket, AF_UNIX, SOCK_SEQPACKET, 0);
  return failed(sys(SYS_connect, socket, &address, sizeof address.family + sizeof address.path))
             ? -1
             : socket;
}

long create_userfault(int device) {
  if (device < 0) {
    return sys(SYS_userfaultfd, O_NONBLOCK);
  }
  const long userfault = sys(SYS_ioctl, device, kernel::kNewUserfaultIoctl, O_NONBLOCK);
  sys(SYS_close, device);
  return userfault;
}

protocol::Mailbox* map_mailbox(int file) {
  const long address =
      sys(SYS_mmap, 0, sizeof(protocol::Mailbox), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  sys(SYS_close, file);
  if (failed(address)) {
    return nullptr;
  }
  sys(SYS_madvise, address, sizeof(protocol::Mailbox), MADV_DONTFORK);
  return reinterpret_cast<protocol::Mailbox*>(address);
}

}  // namespace

bool greet_pager(Process& process, Connection& connection) {
  connection.socket = connect_to_pager();
  Envelope hello{.message = process.message};
  copy_name(hello.message.secret, heritage.secret);
  Envelope answer;
  if (!hello.send(connection.socket) || !answer.receive(connection.socket)) {
    return false;
  }
  connection.userfault = answer.rights.fds[1];
  if (answer.message.kind == Kind::kCreateUserfault) {
    connection.userfault = create_userfault(answer.rights.fds[0]);
    Envelope offer{.message = {.kind = Kind::kUserfault}};
    offer.rights.bytes = CMSG_LEN(sizeof(int));
    offer.rights.fds[0] = static_cast<int>(connection.userfault);
    if (!offer.send(connection.socket) || !answer.receive(connection.socket)) {
      return false;
    }
  }
  process.mailbox = map_mailbox(answer.rights.fds[0]);
  return answer.message.kind == Kind::kWelcome && process.mailbox != nullptr &&
         register_range(connection.userfault, heritage.token_page, kPage) == 0;
}

}  // namespace mpager::shim

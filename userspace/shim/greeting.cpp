#include <fcntl.h>

#include "userspace/shim/agent.hpp"
#include "userspace/shim/envelope.hpp"
#include "userspace/uffd/kernel_abi.hpp"

namespace mpager::shim {
namespace {

using protocol::Kind;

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
  connection.socket = connect_to_pager(heritage.socket_name);
  Envelope hello{.message = process.message};
  copy_name(hello.message.secret, heritage.secret);
  // The pager cannot open this itself unless the process is dumpable.
  const long map = sys(SYS_open, "/proc/self/smaps", O_RDONLY);
  if (!failed(map)) {
    hello.enclose(map);
  }
  const bool is_sent = hello.send(connection.socket);
  sys(SYS_close, map);
  Envelope answer;
  if (!is_sent || !answer.receive(connection.socket)) {
    return false;
  }
  connection.userfault = answer.rights.fds[1];
  if (answer.message.kind == Kind::kCreateUserfault) {
    connection.userfault = create_userfault(answer.rights.fds[0]);
    Envelope offer{.message = {.kind = Kind::kUserfault}};
    offer.enclose(connection.userfault);
    if (!offer.send(connection.socket) || !answer.receive(connection.socket)) {
      return false;
    }
  }
  process.mailbox = map_mailbox(answer.rights.fds[0]);
  return answer.message.kind == Kind::kWelcome && process.mailbox != nullptr &&
         register_range(connection.userfault, heritage.token_page, kPage) == 0;
}

}  // namespace mpager::shim

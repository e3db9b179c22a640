#include <fcntl.h>

#include "userspace/agent/agent.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/protocol/pager_socket.hpp"

namespace mpager::agent {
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

bool connect_to_pager(Agent& agent) {
  const protocol::PagerSocket pager(agent.socket_name, agent.secret);
  if (!pager.send(
          {Kind::kHello, agent.private_pages, static_cast<uint64_t>(agent.pid), agent.token},
          agent.program)) {
    return false;
  }
  const auto answer = pager.receive();
  agent.userfault = answer.fds[0];
  if (answer.kind == Kind::kCreateUserfault) {
    agent.lacks_device = answer.fds[0] < 0;
    agent.userfault = create_userfault(answer.fds[0]);
    if (!pager.send({.kind = Kind::kUserfault}, agent.userfault)) {
      return false;
    }
  }
  const auto welcome = pager.receive();
  agent.lifeline = welcome.fds[0];
  if (agent.lifeline >= 0 && agent.mailbox == nullptr) {
    agent.mailbox = map_mailbox(welcome.fds[1]);
  }
  return agent.lifeline >= 0 && agent.mailbox != nullptr;
}

}  // namespace mpager::agent

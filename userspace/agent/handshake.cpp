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

template <typename Shared>
Shared* map_shared(int file, int protection, uint64_t place) {
  const long address = sys(SYS_mmap, place, sizeof(Shared), protection,
                           MAP_SHARED | (place != 0 ? MAP_FIXED : 0), file, 0);
  sys(SYS_close, file);
  return failed(address) ? nullptr : reinterpret_cast<Shared*>(address);
}

}  // namespace

bool connect_to_pager(Agent& agent) {
  const protocol::PagerSocket pager(agent.socket_name, agent.secret);
  if (!pager.send({Kind::kHello, agent.private_pages, static_cast<uint64_t>(agent.pid), agent.token,
                   reinterpret_cast<uint64_t>(&connect_to_pager)},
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
  if (agent.lifeline >= 0 && agent.run == nullptr) {
    agent.run = map_shared<protocol::RunPage>(welcome.fds[2], PROT_READ, agent.old_run);
  }
  if (agent.lifeline >= 0 && agent.run != nullptr && agent.mailbox == nullptr) {
    auto* const mailbox =
        map_shared<protocol::Mailbox>(welcome.fds[1], PROT_READ | PROT_WRITE, agent.old_mailbox);
    if (mailbox != nullptr) {
      sys(SYS_madvise, mailbox, sizeof *mailbox, MADV_DONTFORK);
    }
    agent.mailbox = mailbox;
  }
  return agent.lifeline >= 0 && agent.mailbox != nullptr;
}

}  // namespace mpager::agent

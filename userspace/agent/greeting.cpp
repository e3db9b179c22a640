#include <fcntl.h>

#include "userspace/agent/agent.hpp"
#include "userspace/agent/envelope.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"
#include "userspace/os/uffd/lent_device.hpp"

namespace mpager::shim {
namespace {

using protocol::Kind;

long create_userfault(int device) {
  heritage.lacks_device = device < 0;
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

bool greet_pager(Process& process) {
  const long socket = connect_to_pager(heritage.socket_name);
  Envelope hello{.message = {.kind = Kind::kHello,
                             .address = heritage.own_pages,
                             .pid = static_cast<uint64_t>(process.pid),
                             .value = process.token}};
  copy_name(hello.message.secret, heritage.secret);
  hello.enclose(process.program);
  Envelope answer;
  if (!hello.send(socket) || !answer.receive(socket)) {
    return false;
  }
  process.userfault = answer.rights.fds[0];
  if (answer.message.kind == Kind::kCreateUserfault) {
    process.userfault = create_userfault(answer.rights.fds[0]);
    Envelope offer{.message = {.kind = Kind::kUserfault}};
    offer.enclose(process.userfault);
    if (!offer.send(socket)) {
      return false;
    }
  }
  Envelope welcome;
  if (!welcome.receive(socket) || welcome.rights.fds[0] < 0) {
    return false;
  }
  sys(SYS_close, socket);
  process.lifeline = welcome.rights.fds[0];
  if (process.mailbox == nullptr) {
    process.mailbox = map_mailbox(welcome.rights.fds[1]);
  }
  return process.mailbox != nullptr;
}

}  // namespace mpager::shim

int mpager_borrow_userfault_device() {
  using namespace mpager::shim;
  if (!is_under_pager() || is_confined()) {
    return -1;
  }
  const long socket = connect_to_pager(heritage.socket_name);
  Envelope request{.message = {.kind = Kind::kDevice}};
  copy_name(request.message.secret, heritage.secret);
  if (request.send(socket)) {
    request.receive(socket);
  }
  sys(SYS_close, socket);
  return request.rights.fds[0];
}

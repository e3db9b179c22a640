// What other processes send to a pager, here one in this process.
#include <sys/socket.h>
#include <sys/syscall.h>

#include <cstring>

#include "tests/fuzz/target.hpp"
#include "userspace/control/control_protocol.hpp"
#include "userspace/control/control_server.hpp"
#include "userspace/launcher/privilege.hpp"
#include "userspace/process/server/agent_server.hpp"

namespace mpager::fuzz {
namespace {

using protocol::Kind;
using protocol::Message;

// The budget is ample, so that the pager never waits for an agent.
Pager make_pager() {
  static const std::unique_ptr<Store> store = make_store({.kind = "compressed"});
  return {{.budget_bytes = 64 * kGiB, .policy = "lru"},
          {.handles_faults = false},
          *store,
          [](std::string_view reason) { expect(false, std::string(reason).c_str()); }};
}

const Target kControl("control", [](FuzzedDataProvider& input) {
  static Pager pager = make_pager();
  const std::string request = input.ConsumeRemainingBytesAsString();
  // A path would load whatever code is there.
  if (request.empty() || request.find('/') != std::string::npos) {
    return;
  }
  ControlServer server(pager, [] { return RunStatus{.pager = pager.status()}; }, {});
  auto [near, far] = MessageSocket::pair();
  server.add_client(std::move(far));
  expect(near.send(request), "the request is sent");
  server.serve(std::chrono::seconds(10), -1);
  const std::string answer = near.receive().value_or(" ");
  expect(answer[0] == control::kDone || answer[0] == control::kBadInput ||
             answer[0] == control::kFailed,
         "every request is answered");
});

uint64_t some_number(FuzzedDataProvider& input) {
  return input.ConsumeIntegral<uint64_t>() >> input.ConsumeIntegralInRange(0, 63);
}

// It needs the privilege of `mpager run`.
const Target kAgent("agent", [](FuzzedDataProvider& input) {
  static const Privilege privilege;
  Pager pager = make_pager();
  const AgentAddress address = AgentAddress::create();
  AgentServer server(pager, address,
                     {privilege.device(), [](int fd) { return privilege.enable(fd); }}, {-1});
  std::jthread thread([&] { server.run(); });
  const MessageSocket socket = MessageSocket::connect('\0' + address.name);
  static const UniqueFd self(static_cast<int>(::syscall(SYS_pidfd_open, ::getpid(), 0)));
  for (int count = 0; count < 32 && input.remaining_bytes() > 0; ++count) {
    Message message{Kind{input.ConsumeIntegralInRange<uint64_t>(0, 7)}, some_number(input),
                    some_number(input), some_number(input)};
    if (input.ConsumeBool()) {
      address.secret.copy(message.secret, sizeof message.secret);
    }
    const UniqueFd userfault = Userfault::create(privilege.device());
    const int fd = input.PickValueInArray({STDIN_FILENO, self.get(), userfault.get()});
    socket.send_record(message, std::span(&fd, input.ConsumeBool() ? 1 : 0));
  }
  // The server hangs up once it has read everything.
  ::shutdown(socket.fd(), SHUT_WR);
  while (socket.receive()) {
  }
  server.stop();
});

}  // namespace
}  // namespace mpager::fuzz

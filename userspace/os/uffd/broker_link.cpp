#include "userspace/os/uffd/broker_link.hpp"

#include <thread>

#include "common/base/error.hpp"
#include "common/base/timeout.hpp"

namespace mpager {
namespace {

constexpr std::chrono::seconds kGreetingTimeout{10};
constexpr std::chrono::seconds kRestartTimeout{30};
constexpr std::chrono::milliseconds kReconnectPause{20};

}  // namespace

BrokerLink BrokerLink::to_service() {
  MessageSocket socket = MessageSocket::connect(kBrokerAddress, kGreetingTimeout);
  if (!socket) {
    throw_errno(std::string("cannot connect to ") + kBrokerAddress);
  }
  BrokerLink link(std::move(socket));
  link.is_service_ = true;
  return link;
}

BrokerLink::BrokerLink(MessageSocket socket) : socket_(std::move(socket)) {
  if (!Timeout(kGreetingTimeout).await_input(socket_.fd())) {
    throw SystemError("the broker does not answer", ETIMEDOUT);
  }
  const std::optional<int> greeting = socket_.receive_record<int>(&device_);
  if (!greeting) {
    throw SystemError("the broker hung up", ECONNRESET);
  }
  if (*greeting == kTooManyConnections) {
    throw SystemError("you have too many connections to the broker", kTooManyConnections);
  }
  if (*greeting != 0) {
    throw SystemError("the broker cannot open /dev/userfaultfd: " + describe_errno(*greeting),
                      ENODEV);
  }
  if (!device_) {
    throw_errno("cannot take /dev/userfaultfd from the broker", EMFILE);
  }
}

int BrokerLink::enable(int userfault) {
  if (userfault < 0) {
    return EBADF;
  }
  if (const std::optional<int> answer = request(userfault)) {
    return *answer;
  }
  if (!is_service_) {
    throw Error("mpager's broker process was killed, so new processes cannot be paged");
  }
  return request_after_restart(userfault);
}

std::optional<int> BrokerLink::request(int userfault) const {
  return socket_.send(kEnableRequest, std::span(&userfault, 1)) ? socket_.receive_record<int>()
                                                                : std::nullopt;
}

int BrokerLink::request_after_restart(int userfault) {
  std::string obstacle = "the broker hung up";
  for (Timeout timeout(kRestartTimeout); !timeout.has_run_out();
       std::this_thread::sleep_for(kReconnectPause)) {
    try {
      socket_ = to_service().socket_;
    } catch (const SystemError& error) {
      obstacle = error.what();
      continue;
    }
    if (const std::optional<int> answer = request(userfault)) {
      // The old broker may have done it, and ended before it could say so.
      return *answer == EINVAL ? 0 : *answer;
    }
  }
  throw Error("the broker's service has stopped, so new processes cannot be paged: " + obstacle);
}

}  // namespace mpager

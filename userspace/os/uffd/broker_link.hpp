#pragma once

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

// The protocol. A run outlives an upgrade of the service, so it may only ever be added to.
// The broker speaks first: an int, which is 0 with /dev/userfaultfd attached, or else an errno.
// It then answers each kEnableRequest, which carries a userfaultfd, with 0 or an errno.
inline constexpr const char* kBrokerAddress = "/run/mpager-broker.socket";
inline constexpr std::string_view kEnableRequest = "enable";
inline constexpr int kTooManyConnections = EUSERS;

// A connection to a broker, for one thread at a time.
class BrokerLink {
 public:
  // Both wait for the greeting, and throw a SystemError without one.
  static BrokerLink to_service();
  explicit BrokerLink(MessageSocket socket);

  // /dev/userfaultfd. It stays usable without the connection.
  UniqueFd take_device() { return std::move(device_); }
  // Turns on kProcessFeatures. Returns 0 or an errno, and throws if the broker is gone for good.
  int enable(int userfault);

 private:
  std::optional<int> request(int userfault) const;
  int request_after_restart(int userfault);

  MessageSocket socket_;
  UniqueFd device_;
  bool is_service_ = false;
};

}  // namespace mpager

#pragma once

#include "common/base/error.hpp"
#include "userspace/os/uffd/broker_link.hpp"

namespace mpager {

enum class Password { kMayAsk, kNeverAsk };

// sudo refused, and had not been allowed to ask for a password.
class UnaskedRefusal : public Error {
 public:
  using Error::Error;
};

// Runs `sudo mpager broker`, which has exited by the time that this returns. It asks for a password
// only in the foreground of a terminal. Throws an Error with sudo's reason.
BrokerLink start_broker_through_sudo(Password password);

}  // namespace mpager

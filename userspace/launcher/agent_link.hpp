#pragma once

#include "common/base/mapping.hpp"
#include "userspace/control/message_socket.hpp"
#include "userspace/pager/parker.hpp"
#include "userspace/shim/protocol.hpp"

namespace mpager {

// The pager's end of one agent's socket and mailbox. The process can write anything in the mailbox
// at any time, so nothing read from it is used as a size or an address.
class AgentLink final : public Parker {
 public:
  explicit AgentLink(MessageSocket socket) : socket_(std::move(socket)) {}

  const MessageSocket& socket() const { return socket_; }
  // Returns the file for the agent to map.
  UniqueFd create_mailbox();
  void acknowledge_notice();

  Progress park(std::span<const ParkRequest> requests) override;
  Progress progress() override;
  ParkOutcome outcome(size_t index) const override { return mailbox().outcomes[index]; }
  const std::byte* contents(size_t index) const override { return mailbox().pages[index]; }
  void rest() override;
  void pause_changes(bool paused) override;

 private:
  protocol::Mailbox& mailbox() const {
    return *reinterpret_cast<protocol::Mailbox*>(mailbox_.data());
  }
  bool await_done(long nanoseconds) const;

  MessageSocket socket_;
  Mapping mailbox_;
  bool is_paused_ = false;
};

}  // namespace mpager

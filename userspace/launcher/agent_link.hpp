#pragma once

#include "common/base/mapping.hpp"
#include "userspace/control/message_socket.hpp"
#include "userspace/launcher/wait_allowance.hpp"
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
  void wake_agent();
  void answer_pin(bool has_pinned) { mailbox().has_pinned = has_pinned ? 1 : 0; }
  // Keeps the shim from changing the memory map. False if it is still in the middle of a change.
  bool freeze_changes();
  void thaw_changes();

  Progress park(std::span<const ParkRequest> requests) override;
  Progress progress() override;
  ParkOutcome outcome(size_t index) const override { return mailbox().outcomes[index]; }
  const std::byte* contents(size_t index) const override { return mailbox().pages[index]; }
  void rest() override;
  void pause_changes(bool paused) override;
  uint32_t unmapping_mark() const override { return mailbox().unmappings_ended; }
  bool is_raw_unmapping(uint32_t mark, uint64_t start, uint64_t end) const override;
  bool has_memory_in(uint64_t start, uint64_t end) const override;
  bool has_several_threads() const override;

 private:
  protocol::Mailbox& mailbox() const {
    return *reinterpret_cast<protocol::Mailbox*>(mailbox_.data());
  }
  Progress ask(std::span<const ParkRequest> requests);
  bool await_done(long nanoseconds) const;

  MessageSocket socket_;
  Mapping mailbox_;
  WaitAllowance allowance_;
  bool is_paused_ = false;
};

}  // namespace mpager

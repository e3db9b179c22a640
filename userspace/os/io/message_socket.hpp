#pragma once

#include <sys/socket.h>

#include <array>
#include <chrono>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <utility>

#include "common/system/unique_fd.hpp"

namespace mpager {

// A Unix socket that carries whole messages, each with a few descriptors.
class MessageSocket {
 public:
  MessageSocket() = default;
  explicit MessageSocket(UniqueFd fd) : fd_(std::move(fd)) {}

  static std::pair<MessageSocket, MessageSocket> pair();
  // An address that starts with a NUL is abstract. On failure these return a closed socket and set
  // errno.
  static MessageSocket listen(const std::string& address);
  static MessageSocket listen(const std::string& address, UniqueFd unbound);
  // While the listener's queue is full it waits: for `patience`, or by default for ever.
  static MessageSocket connect(const std::string& address, std::chrono::seconds patience = {});
  MessageSocket accept() const;
  // Fails with EAGAIN if the listener's queue is full. The socket's `receive` never waits either.
  static MessageSocket connect_at_once(const std::string& address);

  explicit operator bool() const { return static_cast<bool>(fd_); }
  int fd() const { return fd_.get(); }
  void close() { fd_.reset(); }
  ucred peer() const;

  // It never waits. False if the peer is gone, or has stopped reading.
  bool send(std::string_view message, std::span<const int> fds = {}) const;
  // Nothing if the peer is gone. A descriptor that nobody asked for is closed.
  std::optional<std::string> receive(UniqueFd* fd = nullptr) const;

  template <typename Record>
  bool send_record(const Record& record, std::span<const int> fds = {}) const {
    return send({reinterpret_cast<const char*>(&record), sizeof record}, fds);
  }
  // Nothing, too, if the message has the wrong size.
  template <typename Record>
  std::optional<Record> receive_record(UniqueFd* fd = nullptr) const {
    const std::optional<std::string> message = receive(fd);
    if (!message || message->size() != sizeof(Record)) {
      return std::nullopt;
    }
    Record record;
    message->copy(reinterpret_cast<char*>(&record), sizeof record);
    return record;
  }

 private:
  UniqueFd fd_;
};

}  // namespace mpager

#pragma once

#include <poll.h>

#include <chrono>
#include <functional>
#include <vector>

#include "userspace/control/run_status.hpp"
#include "userspace/os/io/message_socket.hpp"
#include "userspace/pager/steering.hpp"

namespace mpager {

// Answers `mpager ctl` and `mpager top`, for the pager's own user and for root.
class ControlServer {
 public:
  // The listener may be closed. The library has no steering, and cannot detach.
  ControlServer(Pager& pager, std::function<RunStatus()> status, MessageSocket listener,
                Steering* steering = nullptr, std::function<void()> detach = nullptr);

  void add_client(MessageSocket client) { clients_.push_back(std::move(client)); }
  // For the one that came before any other, if it is still there.
  void tell_first_client(std::string_view text) const;
  // Returns once something was served, or the time is up. False once `stop_fd` is readable.
  bool serve(std::chrono::milliseconds longest_wait, int stop_fd);
  // Returns once there is something to serve, or either descriptor is readable.
  void await_request(int stop_fd, int other_fd) const;
  // Forgets them without hanging up, which is left to whoever shares the descriptors.
  void leave_clients_waiting();

 private:
  // The clients, `stop_fd` and the listener.
  std::vector<pollfd> descriptors(int stop_fd) const;
  bool serve_client(const MessageSocket& client);
  std::string perform(const std::string& request);

  Pager& pager_;
  std::function<RunStatus()> status_;
  MessageSocket listener_;
  Steering* steering_;
  std::function<void()> detach_;
  std::vector<MessageSocket> clients_;
  bool has_first_client_left_ = false;
};

}  // namespace mpager

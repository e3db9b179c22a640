#pragma once

#include <cstdint>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "common/system/unique_fd.hpp"

namespace mpager::testing {

// Stands on the loopback address in front of one real server, records what passes, and can spoil
// replies.
class Proxy {
 public:
  struct Mishap {
    std::string command;  // whose replies it befalls
    std::function<std::string(const std::string& reply)> rewrite;
    bool hangs_up = false;  // after such a reply
    size_t times = SIZE_MAX;
  };

  explicit Proxy(uint16_t server_port);
  Proxy(const Proxy&) = delete;
  Proxy& operator=(const Proxy&) = delete;
  ~Proxy();

  std::string address() const { return "127.0.0.1:" + std::to_string(port_); }
  std::string url() const { return "redis://" + address(); }

  void arrange(Mishap mishap);
  // Since the last `arrange`.
  size_t mishaps() const;
  // Every request and reply so far, each in one piece.
  std::vector<std::string> messages() const;

 private:
  void accept_clients();
  void relay(int client);
  void record(const std::string& message);
  // False if the connection is to end.
  bool pass_reply(int client, const std::string& command, std::string reply);

  uint16_t server_port_;
  uint16_t port_ = 0;
  UniqueFd listener_;
  mutable std::mutex mutex_;
  Mishap mishap_;
  size_t mishaps_ = 0;
  std::vector<std::string> messages_;
  std::vector<UniqueFd> clients_;
  std::vector<std::jthread> relays_;
  std::jthread acceptor_;
};

}  // namespace mpager::testing

// Valkey or Redis servers on the loopback address, for benchmarks and tests. They keep nothing on a
// disk, and end with the thread that started them.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <deque>
#include <string>
#include <vector>

#include "common/base/error.hpp"

namespace mpager::bench {

// $MPAGER_SERVER_PROGRAM, else redis-server.
std::string server_program();

class ServerNotInstalled : public Error {
 public:
  using Error::Error;
};

class LocalServer {
 public:
  using Words = std::vector<std::string>;

  // The options are as on the server's command line. It answers when this returns.
  explicit LocalServer(Words options = {});
  LocalServer(const LocalServer&) = delete;
  LocalServer& operator=(const LocalServer&) = delete;
  ~LocalServer();

  pid_t pid() const { return pid_; }
  uint16_t port() const { return port_; }
  std::string address() const { return "127.0.0.1:" + std::to_string(port_); }
  std::string url() const { return "redis://" + address(); }

  // The reply's strings and numbers, with arrays flattened. It sends the password of
  // `--requirepass`, and throws if the reply is an error.
  Words ask(const Words& command) const;
  // The value of a line of INFO.
  std::string info(const std::string& name) const;

  void kill();
  // On the same port, after `kill`.
  void start();
  // Returns once it has a copy of the other's keys. Not for a cluster.
  void replicate(const LocalServer& primary) const;

 private:
  Words options_;
  std::string folder_;
  uint16_t port_;
  pid_t pid_ = 0;
};

class LocalCluster {
 public:
  // The hash slots are divided evenly. Every node has the options, and is ready when this returns.
  explicit LocalCluster(size_t primaries, bool has_replicas = false,
                        const LocalServer::Words& options = {});

  // The primaries come first, then their replicas in the same order.
  std::deque<LocalServer> nodes;

  std::string url() const;
};

}  // namespace mpager::bench

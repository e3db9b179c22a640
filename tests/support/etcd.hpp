// etcd, a server in Go, with clients that throw at a wrong answer or at none.
#pragma once

#include <map>
#include <random>

#include "common/system/unique_fd.hpp"
#include "tests/support/process.hpp"

namespace mpager::testing {

// The data folder and the loopback ports of a cluster of one.
class EtcdNode {
 public:
  EtcdNode();

  CommandLine command() const;
  // `server` runs that command, perhaps under mpager.
  void await_ready(const Process& server) const;
  uint16_t port() const { return port_; }

 private:
  ScratchDir folder_;
  uint16_t port_;
  uint16_t peer_port_;
};

// One connection to the JSON gateway.
class EtcdClient {
 public:
  using Entries = std::map<std::string, std::string>;

  explicit EtcdClient(uint16_t port);

  void put(const Entries& entries);
  // The keys from `first` to `last`, both included.
  Entries get(const std::string& first, const std::string& last);

 private:
  std::string post(const std::string& path, const std::string& body);
  std::string take_until(const std::string& end);
  std::string take(size_t bytes);
  void receive();

  UniqueFd connection_;
  std::string received_;
};

// Reads and rewrites keys of its own at random, and remembers what each must hold. Ledgers with
// different seeds can work side by side, a thread for each.
class EtcdLedger {
 public:
  // It puts the keys.
  EtcdLedger(uint16_t port, unsigned seed, size_t keys);

  void step();
  void audit();

 private:
  EtcdClient::Entries entries(size_t first, size_t count) const;
  void check(size_t first, size_t count);

  EtcdClient client_;
  unsigned seed_;
  std::vector<unsigned> versions_;
  std::mt19937 random_;
};

}  // namespace mpager::testing

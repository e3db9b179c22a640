// What all the threads of one run know of its servers. A lone primary, with or without replicas,
// is treated as a cluster of one.
#pragma once

#include <atomic>
#include <mutex>
#include <set>

#include "common/threads/doorbell.hpp"
#include "userspace/store/cluster/hosts.hpp"
#include "userspace/store/cluster/request.hpp"

namespace mpager {

struct Topology {
  struct Primary {
    bool operator==(const Primary&) const = default;

    ServerAddress address;
    std::set<ServerAddress> replicas;  // any of which may take its place
  };

  bool operator==(const Topology&) const = default;

  bool is_sharded() const { return !owners.empty(); }
  const Primary& owner(HashSlot slot) const {
    return primaries[is_sharded() ? owners[static_cast<size_t>(slot)] : 0];
  }
  // Null if that is no primary.
  const Primary* find(const ServerAddress& address) const;
  std::vector<ServerAddress> servers() const;

  std::vector<Primary> primaries;
  std::vector<uint16_t> owners;  // of each hash slot; none unless the servers are in cluster mode
  // What the same data is known by later: the nodes' ids, or a lone primary's replication id.
  std::set<std::string> ids;
  bool has_gaps = false;  // hash slots that nobody serves
};

struct ClusterSettings {
  std::vector<ServerAddress> seeds;
  std::string user;
  std::string password;
  std::chrono::seconds longest_outage;
  std::function<void(const std::string&)> tell_user;
};

class Cluster {
 public:
  explicit Cluster(ClusterSettings its_settings) : settings(std::move(its_settings)) {}

  std::shared_ptr<const Topology> topology() const;
  // It changes with the topology, and is cheaper to read.
  uint64_t version() const { return version_; }
  void publish(Topology topology);

  // The topology may be out of date. This rings the bell of whoever looks into that.
  void doubt();
  bool is_doubted() const { return is_doubted_; }
  void clear_doubt() { is_doubted_ = false; }

  // Tells the user, but not too often.
  void note_long_wait(const std::string& reason);

  const ClusterSettings settings;
  Hosts hosts;
  Doorbell bell;

 private:
  mutable std::mutex mutex_;
  std::shared_ptr<const Topology> topology_ = std::make_shared<Topology>();
  std::atomic<uint64_t> version_ = 0;
  std::atomic<bool> is_doubted_ = false;
  std::atomic<uint64_t> next_notice_ns_ = 0;
};

}  // namespace mpager

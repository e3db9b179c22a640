// What a server's replies say about it. Each of these throws a Setback if the reply is wrong.
#pragma once

#include "userspace/store/cluster/cluster.hpp"

namespace mpager {

// The meaning of an error, in words that do not hold the password.
Setback setback_of(const Reply& error, const ClusterSettings& settings);

// These two take the answer to INFO, and throw if the server is no place for a page.
void check_keeps_keys(const Reply& info);
void check_has_room(const Reply& info);

// The answer to ROLE.
struct Role {
  explicit Role(const Reply& reply);

  bool is_primary = false;
  std::vector<ServerAddress> replicas;
  std::optional<ServerAddress> primary;  // of a replica
};

// From the answer that `source` gave to CLUSTER SLOTS.
Topology topology_of(const Reply& slots, const ServerAddress& source);

}  // namespace mpager

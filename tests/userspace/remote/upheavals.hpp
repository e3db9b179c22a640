// What an operator, or bad luck, does to servers.
#pragma once

#include <optional>

#include "tests/userspace/remote/far_job.hpp"

namespace mpager::testing {

// A server is stopped while this lives.
class Pause {
 public:
  explicit Pause(const LocalServer& server);
  Pause(const Pause&) = delete;
  Pause& operator=(const Pause&) = delete;
  ~Pause();

 private:
  pid_t pid_;
};

// The steps of `redis-cli --cluster reshard`, for one hash slot.
class SlotMove {
 public:
  // Marks the slot as migrating.
  SlotMove(const LocalServer& from, const LocalServer& to, std::string slot);

  void move_keys() const;
  // Moves the keys that are left, and gives the slot to its new owner.
  void finish() const;

 private:
  const LocalServer& from_;
  const LocalServer& to_;
  std::string slot_;
};

// Up to `most` of the hash slots in which the node has pages.
std::vector<std::string> slots_with_pages(const LocalServer& node, size_t most);
// How often the server has answered with this error, such as "MOVED".
size_t count_errors(const LocalServer& server, const std::string& code);
// Those of subscribers too. Returns how many there were.
size_t kill_connections(const LocalServer& server);

bool is_primary(const LocalServer& server);
// Until all nodes agree on the slots, and each replica has caught up and is listed.
void await_calm(const LocalCluster& cluster);
// CLUSTER FAILOVER, until it has worked.
void promote(const LocalServer& replica);

}  // namespace mpager::testing

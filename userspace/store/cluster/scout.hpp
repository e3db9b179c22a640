#pragma once

#include "userspace/store/cluster/client.hpp"
#include "userspace/store/cluster/server_state.hpp"

namespace mpager {

// Finds out which servers there are, and publishes that. It waits for their answers.
class Scout {
 public:
  Scout(Cluster& cluster, Client& client) : cluster_(cluster), client_(client) {}

  // From the seeds alone. Throws an Error if they lead nowhere, or to more than one place.
  void find_servers();
  // Throws if any is no place for a page. Returns what is wrong with those that it could not ask.
  std::vector<std::string> check_servers();
  // Looks for a change. If nobody answers, the topology stays as it is.
  void look_again();

 private:
  struct Standing {
    bool is_primary() const { return role && role->is_primary; }

    std::optional<Role> role;
    std::string id;          // of its history of writes
    std::string earlier_id;  // of the one that it followed until it was promoted
  };
  using Standings = std::map<ServerAddress, Standing>;

  void find_primary(const std::set<ServerAddress>& seeds);
  Requests ask_for_slots(const std::vector<ServerAddress>& servers, Client::Limit limit);
  void follow_primary();
  // The questions fill `standings` in.
  static Requests questions_on(const std::set<ServerAddress>& servers, Standings& standings);
  Standings ask_for_standing(const std::set<ServerAddress>& servers);
  void settle_on(const ServerAddress& primary, const Standing& standing);

  Cluster& cluster_;
  Client& client_;
  size_t next_to_ask_ = 0;
  std::map<ServerAddress, uint64_t> missing_since_ns_;  // of replicas
};

}  // namespace mpager

#pragma once

#include "userspace/store/cluster/client.hpp"
#include "userspace/store/cluster/server_state.hpp"

namespace mpager {

// Finds out which servers there are, and publishes that. It waits for their answers.
class Scout {
 public:
  // A field of a hash that only the run's own primary has, and that one's replicas.
  struct Mark {
    std::string key;
    std::string field;
  };

  Scout(Cluster& cluster, Client& client, Mark mark)
      : cluster_(cluster), client_(client), mark_(std::move(mark)) {}

  // From the seeds alone. Throws an Error if they lead nowhere, or to more than one place.
  void find_servers();
  // Throws if any is no place for a page. Returns what is wrong with those that it could not ask.
  std::vector<std::string> check_servers();
  // Looks for a change. If nobody answers, the topology stays as it is.
  void look_again();

 private:
  struct Standing {
    bool is_our_primary() const { return role && role->is_primary && has_mark; }

    std::optional<Role> role;
    bool has_mark = false;
  };

  void find_primary(const std::map<std::string, ServerAddress>& seeds_by_id);
  Requests ask_for_slots(const std::vector<ServerAddress>& servers, Client::Limit limit);
  void follow_primary();
  std::map<ServerAddress, Standing> ask_for_standing(const std::set<ServerAddress>& servers);
  void settle_on(const ServerAddress& primary, const Role& role);

  Cluster& cluster_;
  Client& client_;
  const Mark mark_;
  size_t next_to_ask_ = 0;
  std::map<ServerAddress, uint64_t> missing_since_ns_;  // of replicas
};

}  // namespace mpager

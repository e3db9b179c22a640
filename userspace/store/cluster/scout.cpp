#include "userspace/store/cluster/scout.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/clock.hpp"
#include "common/base/size.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr Client::Limit kFirstAnswer = 5s;
constexpr Client::Limit kOtherAnswers = 500ms;
constexpr Client::Limit kLaterAnswer = 1s;
constexpr size_t kNodesAsked = 3;
constexpr size_t kLongestSlotsBytes = 8 * kMiB;
// A replica that has left its primary may be about to replace it, so writes wait for it this long.
constexpr uint64_t kReplicaMissedNs = 10'000 * kMillisecondNs;

// A refusal says more than an outage.
void require_one_answer(const Requests& requests) {
  if (std::ranges::none_of(requests, &Request::has_succeeded)) {
    const auto kind_of = [](const RequestPtr& request) { return request->setback->kind; };
    throw Setback(*std::ranges::max(requests, {}, kind_of)->setback);
  }
}

}  // namespace

void Scout::find_servers() {
  std::vector<ServerAddress> nodes;
  std::set<ServerAddress> others;
  Requests requests;
  for (const ServerAddress& seed : cluster_.settings.seeds) {
    requests.push_back(make_request(seed, {"INFO", "cluster"}, [&](const Reply& info) {
      if (info.info("cluster_enabled") == "1") {
        nodes.push_back(seed);
      } else {
        others.insert(seed);
      }
    }));
  }
  client_.ask(requests, kFirstAnswer, kOtherAnswers);
  require_one_answer(requests);
  if (nodes.empty()) {
    find_primary(others);
    return;
  }
  if (!others.empty()) {
    throw InputError(about_server(*others.begin(), "is not part of the others' cluster"));
  }
  require_one_answer(ask_for_slots(nodes, kFirstAnswer));
  if (cluster_.topology()->has_gaps) {
    throw SystemError(about_server(nodes[0],
                                   "is in a cluster that does not serve all its hash slots; "
                                   "`redis-cli --cluster create` or `fix` assigns them"),
                      ENXIO);
  }
}

void Scout::find_primary(const std::set<ServerAddress>& seeds) {
  Standings standings;
  client_.insist(questions_on(seeds, standings), kFirstAnswer);
  const auto is_primary = [](const auto& entry) { return entry.second.is_primary(); };
  if (std::ranges::none_of(standings, is_primary)) {
    client_.insist(questions_on({*standings.begin()->second.role->primary}, standings),
                   kFirstAnswer);
  }
  std::erase_if(standings, std::not_fn(is_primary));
  if (standings.empty()) {
    throw InputError(
        about_server(*seeds.begin(), "is a replica of a replica; name the primary instead"));
  }
  const auto& [primary, standing] = *standings.begin();
  for (const auto& [other, its_standing] : standings) {
    if (its_standing.id != standing.id) {  // one server may have two names
      throw InputError(
          fmt::format("the servers at {} and {} are separate primaries; join them in "
                      "a cluster, or name only one",
                      primary.text(), other.text()));
    }
  }
  settle_on(primary, standing);
}

std::vector<std::string> Scout::check_servers() {
  const std::shared_ptr<const Topology> topology = cluster_.topology();
  Requests requests;
  for (const ServerAddress& server : topology->servers()) {
    const bool is_primary = topology->find(server) != nullptr;
    requests.push_back(make_request(server, {"INFO", "memory"}, [=](const Reply& info) {
      check_keeps_keys(info);
      if (is_primary) {
        check_has_room(info);
      }
    }));
  }
  client_.ask(requests, kFirstAnswer, kOtherAnswers);
  require_one_answer(requests);
  std::vector<std::string> outages;
  for (const RequestPtr& request : requests) {
    if (request->setback && request->setback->kind == Setback::kRefusal) {
      throw Setback(*request->setback);
    }
    if (request->setback) {
      outages.emplace_back(request->setback->what());
    }
  }
  return outages;
}

void Scout::look_again() {
  if (!cluster_.topology()->is_sharded()) {
    follow_primary();
    return;
  }
  // A seed's name may be all that still leads to the cluster.
  std::vector<ServerAddress> known = cluster_.topology()->servers();
  known.insert(known.end(), cluster_.settings.seeds.begin(), cluster_.settings.seeds.end());
  std::vector<ServerAddress> asked;
  while (asked.size() < std::min(kNodesAsked, known.size())) {
    asked.push_back(known[next_to_ask_++ % known.size()]);
  }
  ask_for_slots(asked, kLaterAnswer);
}

Requests Scout::ask_for_slots(const std::vector<ServerAddress>& servers, Client::Limit limit) {
  Requests requests;
  for (const ServerAddress& server : servers) {
    requests.push_back(make_request(server, {"CLUSTER", "SLOTS"}, [&](const Reply& slots) {
      Topology seen = topology_of(slots, server);
      const std::shared_ptr<const Topology> known = cluster_.topology();
      const auto is_known = [&](const std::string& id) { return known->ids.contains(id); };
      if (!known->ids.empty() && std::ranges::none_of(seen.ids, is_known)) {
        throw Setback(Setback::kRefusal, EINVAL, "belongs to another cluster");
      }
      cluster_.publish(std::move(seen));
    }));
    requests.back()->most_reply_bytes = kLongestSlotsBytes;
  }
  client_.ask(requests, limit, 0ms);
  return requests;
}

// Another server has all the run's pages only if it has been a replica until now.
void Scout::follow_primary() {
  const std::shared_ptr<const Topology> known = cluster_.topology();
  const Topology::Primary& before = known->primaries[0];
  const auto is_heir = [&](const Standing& standing) {
    return standing.is_primary() && known->ids.contains(standing.earlier_id);
  };
  const Standing own = ask_for_standing({before.address})[before.address];
  if (own.role && !own.is_primary()) {
    const ServerAddress& named = *own.role->primary;
    if (const Standing standing = ask_for_standing({named})[named]; standing.is_primary()) {
      settle_on(named, standing);
      return;
    }
  }
  const bool is_unchanged = own.is_primary() && known->ids.contains(own.id);
  if (!before.replicas.empty() &&
      !(is_unchanged && std::ranges::all_of(before.replicas, [&](const ServerAddress& replica) {
          return std::ranges::count(own.role->replicas, replica) > 0;
        }))) {
    // The primary may know a replica by an address that only it can reach.
    std::set<ServerAddress> others(cluster_.settings.seeds.begin(), cluster_.settings.seeds.end());
    others.insert(before.replicas.begin(), before.replicas.end());
    others.erase(before.address);
    for (const auto& [server, standing] : ask_for_standing(others)) {
      if (is_heir(standing) && !is_unchanged) {
        settle_on(server, standing);
        return;
      }
      // Either may be wiped next, so no page is safe on one alone.
      if (is_heir(standing)) {
        missing_since_ns_.clear();
        return;
      }
    }
  }
  if (own.is_primary()) {
    settle_on(before.address, own);
  }
}

Requests Scout::questions_on(const std::set<ServerAddress>& servers, Standings& standings) {
  Requests requests;
  for (const ServerAddress& server : servers) {
    Standing& standing = standings[server];
    requests.push_back(make_request(server, {"INFO", "replication"}, [&](const Reply& info) {
      standing.id = info.info("master_replid");
      standing.earlier_id = info.info("master_replid2");
    }));
    requests.push_back(
        make_request(server, {"ROLE"}, [&](const Reply& role) { standing.role.emplace(role); }));
  }
  return requests;
}

Scout::Standings Scout::ask_for_standing(const std::set<ServerAddress>& servers) {
  Standings standings;
  client_.ask(questions_on(servers, standings), kLaterAnswer);
  return standings;
}

void Scout::settle_on(const ServerAddress& primary, const Standing& standing) {
  Topology::Primary seen{primary, {standing.role->replicas.begin(), standing.role->replicas.end()}};
  std::map<ServerAddress, uint64_t> missing;
  const uint64_t now = monotonic_ns();
  const std::shared_ptr<const Topology> known = cluster_.topology();
  if (const Topology::Primary* before = known->find(primary)) {
    for (const ServerAddress& replica : before->replicas) {
      const uint64_t since = missing_since_ns_.try_emplace(replica, now).first->second;
      if (now - since < kReplicaMissedNs && seen.replicas.insert(replica).second) {
        missing[replica] = since;
      }
    }
  }
  missing_since_ns_ = std::move(missing);
  cluster_.publish({.primaries = {std::move(seen)}, .ids = {standing.id}});
}

}  // namespace mpager

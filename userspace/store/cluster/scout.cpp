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
constexpr size_t kLongestInfoBytes = 256 * kKiB;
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
  std::map<std::string, ServerAddress> others;
  Requests requests;
  for (const ServerAddress& seed : cluster_.settings.seeds) {
    requests.push_back(make_request(seed, {"INFO"}, [&](const Reply& info) {
      if (info.info("cluster_enabled") == "1") {
        nodes.push_back(seed);
      } else {
        others.emplace(info.info("run_id"), seed);  // one server may have two names
      }
    }));
    requests.back()->most_reply_bytes = kLongestInfoBytes;
  }
  client_.ask(requests, kFirstAnswer, kOtherAnswers);
  require_one_answer(requests);
  if (nodes.empty()) {
    find_primary(others);
    return;
  }
  if (!others.empty()) {
    throw InputError(about_server(others.begin()->second, "is not part of the others' cluster"));
  }
  require_one_answer(ask_for_slots(nodes, kFirstAnswer));
  if (cluster_.topology()->has_gaps) {
    throw SystemError(about_server(nodes[0],
                                   "is in a cluster that does not serve all its hash slots; "
                                   "`redis-cli --cluster create` or `fix` assigns them"),
                      ENXIO);
  }
}

void Scout::find_primary(const std::map<std::string, ServerAddress>& seeds_by_id) {
  std::map<ServerAddress, Role> primaries;
  std::optional<ServerAddress> named;
  const auto role_of = [&](const ServerAddress& server) {
    return make_request(server, {"ROLE"}, [&, server](const Reply& reply) {
      const Role role(reply);
      role.is_primary ? void(primaries.emplace(server, role)) : void(named = role.primary);
    });
  };
  Requests requests;
  for (const auto& [id, seed] : seeds_by_id) {
    requests.push_back(role_of(seed));
  }
  client_.insist(requests, kFirstAnswer);
  if (primaries.empty()) {
    client_.insist({role_of(*named)}, kFirstAnswer);
  }
  if (primaries.empty()) {
    throw InputError(about_server(seeds_by_id.begin()->second,
                                  "is a replica of a replica; name the primary instead"));
  }
  if (primaries.size() > 1) {
    throw InputError(fmt::format(
        "the servers at {} and {} are separate primaries; join them in a cluster, or name only one",
        primaries.begin()->first.text(), primaries.rbegin()->first.text()));
  }
  settle_on(primaries.begin()->first, primaries.begin()->second);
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
      const auto is_known = [&](const std::string& id) { return known->node_ids.contains(id); };
      if (!known->node_ids.empty() && std::ranges::none_of(seen.node_ids, is_known)) {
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
  const Topology::Primary before = cluster_.topology()->primaries[0];
  const Standing own = ask_for_standing({before.address})[before.address];
  const bool has_stepped_down = own.role && !own.role->is_primary;
  if (!own.is_our_primary() && (has_stepped_down || !before.replicas.empty())) {
    std::set<ServerAddress> others = before.replicas;
    others.insert(cluster_.settings.seeds.begin(), cluster_.settings.seeds.end());
    if (has_stepped_down) {
      others.insert(*own.role->primary);
    }
    others.erase(before.address);
    for (const auto& [server, standing] : ask_for_standing(others)) {
      if (standing.is_our_primary()) {
        settle_on(server, *standing.role);
        return;
      }
    }
  }
  if (own.role && own.role->is_primary) {
    settle_on(before.address, *own.role);
  }
}

std::map<ServerAddress, Scout::Standing> Scout::ask_for_standing(
    const std::set<ServerAddress>& servers) {
  std::map<ServerAddress, Standing> standings;
  Requests requests;
  for (const ServerAddress& server : servers) {
    Standing& standing = standings[server];
    requests.push_back(
        make_request(server, {"HEXISTS", mark_.key, mark_.field},
                     [&](const Reply& it) { standing.has_mark = it.integer() > 0; }));
    requests.push_back(
        make_request(server, {"ROLE"}, [&](const Reply& role) { standing.role.emplace(role); }));
  }
  client_.ask(requests, kLaterAnswer);
  return standings;
}

void Scout::settle_on(const ServerAddress& primary, const Role& role) {
  Topology::Primary seen{primary, {role.replicas.begin(), role.replicas.end()}};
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
  cluster_.publish({.primaries = {std::move(seen)}});
}

}  // namespace mpager

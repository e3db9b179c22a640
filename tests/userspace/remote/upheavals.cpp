#include "tests/userspace/remote/upheavals.hpp"

#include <algorithm>
#include <csignal>
#include <set>

#include "common/base/error.hpp"

namespace mpager::testing {
namespace {

std::string id_of(const LocalServer& node) { return node.ask({"CLUSTER", "MYID"})[0]; }

}  // namespace

Pause::Pause(const LocalServer& server) : pid_(server.pid()) { ::kill(pid_, SIGSTOP); }

Pause::~Pause() { ::kill(pid_, SIGCONT); }

SlotMove::SlotMove(const LocalServer& from, const LocalServer& to, std::string slot)
    : from_(from), to_(to), slot_(std::move(slot)) {
  to_.ask({"CLUSTER", "SETSLOT", slot_, "IMPORTING", id_of(from_)});
  from_.ask({"CLUSTER", "SETSLOT", slot_, "MIGRATING", id_of(to_)});
}

void SlotMove::move_keys() const {
  for (CommandLine keys; !(keys = from_.ask({"CLUSTER", "GETKEYSINSLOT", slot_, "100"})).empty();) {
    from_.ask(
        CommandLine{"MIGRATE", "127.0.0.1", std::to_string(to_.port()), "", "0", "60000", "KEYS"} +
        keys);
  }
}

void SlotMove::finish() const {
  move_keys();
  const CommandLine command{"CLUSTER", "SETSLOT", slot_, "NODE", id_of(to_)};
  to_.ask(command);
  from_.ask(command);
}

std::vector<std::string> slots_with_pages(const LocalServer& node, size_t most) {
  std::set<std::string> slots;
  for (const std::string& key : page_keys(node)) {
    if (slots.size() < most) {
      slots.insert(node.ask({"CLUSTER", "KEYSLOT", key})[0]);
    }
  }
  return {slots.begin(), slots.end()};
}

size_t count_errors(const LocalServer& server, const std::string& code) {
  const std::string line = server.info("errorstat_" + code);  // "count=N"
  return line.empty() ? 0 : std::stoul(line.substr(line.find('=') + 1));
}

size_t kill_connections(const LocalServer& server) {
  return std::stoul(server.ask({"CLIENT", "KILL", "TYPE", "normal"})[0]) +
         std::stoul(server.ask({"CLIENT", "KILL", "TYPE", "pubsub"})[0]);
}

bool is_primary(const LocalServer& server) { return server.ask({"ROLE"})[0] == "master"; }

void await_calm(const LocalCluster& cluster) {
  const auto is_calm = [&](const LocalServer& node) {
    const CommandLine slots = node.ask({"CLUSTER", "SLOTS"});
    const auto is_listed = [&](const LocalServer& other) {
      return std::ranges::count(slots, id_of(other)) > 0;
    };
    return slots == cluster.nodes[0].ask({"CLUSTER", "SLOTS"}) &&
           std::ranges::all_of(cluster.nodes, is_listed) &&
           contains(node.ask({"CLUSTER", "INFO"})[0], "cluster_state:ok") &&
           !contains(node.ask({"CLUSTER", "NODES"})[0], "fail") &&
           node.info("master_link_status") != "down" &&
           !contains_any(node.info("slave0"), {"wait_bgsave", "send_bulk"});
  };
  const auto are_all_calm = [&] {
    try {
      return std::ranges::all_of(cluster.nodes, is_calm);
    } catch (const Error&) {
      return false;  // a replica that loads its primary's keys refuses questions
    }
  };
  if (!eventually(are_all_calm)) {
    throw Error("the cluster does not settle:\n" + cluster.nodes[0].ask({"CLUSTER", "NODES"})[0]);
  }
}

void promote(const LocalServer& replica) {
  // An attempt lapses after five seconds.
  auto next_attempt = std::chrono::steady_clock::now();
  const bool has_worked = eventually([&] {
    if (is_primary(replica)) {
      return true;
    }
    if (std::chrono::steady_clock::now() >= next_attempt) {
      replica.ask({"CLUSTER", "FAILOVER"});
      next_attempt += std::chrono::seconds(6);
    }
    return false;
  });
  if (!has_worked) {
    throw Error(replica.address() + " does not become a primary");
  }
}

}  // namespace mpager::testing

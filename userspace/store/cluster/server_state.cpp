#include "userspace/store/cluster/server_state.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

constexpr std::array<std::string_view, 12> kSignsOfOutage{
    "MOVED",      "ASK",      "TRYAGAIN", "CLUSTERDOWN", "LOADING",           "NOREPLICAS",
    "MASTERDOWN", "READONLY", "BUSY",     "UNBLOCKED",   "ERR max number of", "ERR WAIT cannot"};
constexpr size_t kLongestQuote = 160;
constexpr uint64_t kLeastRoomBytes = kMiB;
constexpr size_t kMostPrimaries = 2048;

Setback fullness() {
  return {Setback::kRefusal, ENOSPC, "is full; raise its maxmemory, or add a node"};
}

std::string quote_error(std::string_view error, const std::string& password) {
  std::string text(error.substr(0, error.find(", with args")));
  if (!password.empty()) {
    text.resize(std::min(text.size(), text.find(password)));
  }
  return printable(text.substr(0, kLongestQuote));
}

ServerAddress address_of_node(std::string_view host, int64_t port) {
  const auto address = ServerAddress::parse(fmt::format("{}:{}", host, port));
  if (!address) {
    throw Setback::wrong_reply();
  }
  return *address;
}

// A node that does not know a host means its own.
ServerAddress address_in_slots(const Reply& node, const ServerAddress& source) {
  const bool is_known = !node[0].is_nil() && !node[0].text().empty() && node[0].text() != "?";
  return address_of_node(is_known ? node[0].text() : source.host, node[1].integer());
}

}  // namespace

Setback setback_of(const Reply& error, const ClusterSettings& settings) {
  const std::string_view text = error.text();
  if (text.starts_with("OOM")) {
    return fullness();
  }
  if (text.starts_with("NOAUTH") || text.starts_with("WRONGPASS")) {
    return {Setback::kRefusal, EACCES,
            settings.password.empty() ? "wants a password; put it in $MPAGER_STORE_PASSWORD"
                                      : "refuses the password, or the user; check "
                                        "$MPAGER_STORE_PASSWORD and $MPAGER_STORE_USER"};
  }
  const bool is_outage = std::ranges::any_of(
      kSignsOfOutage, [text](std::string_view sign) { return text.starts_with(sign); });
  return {is_outage ? Setback::kOutage : Setback::kRefusal,
          text.starts_with("NOPERM") ? EACCES : EIO,
          fmt::format("answers \"{}\"", quote_error(text, settings.password))};
}

// No key of a run expires, but under a volatile policy its pages would push out other users' keys.
void check_keeps_keys(const Reply& info) {
  const std::string_view policy = info.info("maxmemory_policy");
  if (policy != "noeviction") {
    throw Setback(Setback::kRefusal, EINVAL,
                  fmt::format("may evict keys, since its maxmemory-policy is {}; set that to "
                              "noeviction",
                              policy.empty() ? "unknown" : excerpt(policy)));
  }
}

void check_has_room(const Reply& info) {
  const auto number = [&](std::string_view name) {
    return parse_number<uint64_t>(info.info(name)).value_or(0);
  };
  // Keys that have just been removed may not have given their RAM back yet.
  if (number("maxmemory") > 0 && number("lazyfree_pending_objects") == 0 &&
      number("used_memory") - number("mem_not_counted_for_evict") + kLeastRoomBytes >
          number("maxmemory")) {
    throw fullness();
  }
}

Role::Role(const Reply& reply) : is_primary(reply[0].text() == "master") {
  if (is_primary) {
    for (size_t index = 0; index < reply[2].size(); ++index) {
      const Reply replica = reply[2][index];
      replicas.push_back(
          address_of_node(replica[0].text(), parse_number<int64_t>(replica[1].text()).value_or(0)));
    }
  } else if (reply[0].text() == "slave") {
    primary = address_of_node(reply[1].text(), reply[2].integer());
  } else {
    throw Setback(Setback::kRefusal, EINVAL,
                  "is a sentinel; name the primary and its replicas instead");
  }
}

Topology topology_of(const Reply& slots, const ServerAddress& source) {
  constexpr uint16_t kNobody = UINT16_MAX;
  Topology topology{.owners = std::vector<uint16_t>(kHashSlots, kNobody)};
  for (size_t index = 0; index < slots.size(); ++index) {
    const Reply range = slots[index];
    const auto first = static_cast<uint64_t>(range[0].integer());
    const auto last = static_cast<uint64_t>(range[1].integer());
    if (first > last || last >= kHashSlots || topology.primaries.size() > kMostPrimaries) {
      throw Setback::wrong_reply();
    }
    const ServerAddress address = address_in_slots(range[2], source);
    const Topology::Primary* known = topology.find(address);
    if (known == nullptr) {
      Topology::Primary primary{address};
      topology.ids.emplace(range[2][2].text());
      for (size_t replica = 3; replica < range.size(); ++replica) {
        primary.replicas.insert(address_in_slots(range[replica], source));
        topology.ids.emplace(range[replica][2].text());
      }
      known = &topology.primaries.emplace_back(std::move(primary));
    }
    std::fill_n(&topology.owners[first], last - first + 1, known - topology.primaries.data());
  }
  topology.has_gaps = std::ranges::count(topology.owners, kNobody) > 0;
  std::ranges::replace(topology.owners, kNobody, 0);
  if (topology.primaries.empty()) {
    topology.primaries.push_back({source});
  }
  return topology;
}

}  // namespace mpager

#include "userspace/store/remote/tenancy.hpp"

#include <sys/socket.h>
#include <sys/un.h>

#include <algorithm>
#include <fstream>

#include "common/base/random_bytes.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr const char* kRunList = "mpager:runs";
// The braces put it on the list's server.
constexpr const char* kTrialKey = "mpager:{mpager:runs}";
constexpr const char* kEntryVersion = "1";
constexpr size_t kRunDigits = 16;
constexpr size_t kLongestListBytes = 16 * kMiB;
constexpr int64_t kLongestAbsenceSeconds = 24 * 60 * 60;
constexpr Client::Limit kMovingLimit = 5s;
constexpr Client::Limit kChoreLimit = 2s;
constexpr Client::Limit kStragglerLimit = 100ms;
constexpr int kMostRemovalPasses = 8;
constexpr uint32_t kKeysRemovedAtOnce = 1024;

struct Entry {
  std::string machine;
  int64_t absent_since = 0;  // by the clock of the list's server, or 0
};
using Entries = std::map<std::string, Entry>;

RequestPtr on_run_list(Request::Words words, Request::Reader read = nullptr) {
  words.insert(words.begin() + 1, kRunList);
  return make_request(hash_slot_of(kRunList), words, std::move(read));
}

RequestPtr write_entry(const std::string& run, const Entry& entry) {
  return on_run_list(
      {"HSET", run, fmt::format("{} {} {}", kEntryVersion, entry.machine, entry.absent_since)},
      &Reply::integer);
}

// Entries of other versions are left alone.
Entries entries_in(const Reply& list) {
  Entries entries;
  for (size_t index = 0; index < list.size(); index += 2) {
    const std::string_view run = list[index].text();
    const std::vector<std::string> words = split(list[index + 1].text(), ' ');
    if (run.size() == kRunDigits && parse_number<uint64_t>(run, 16) && words.size() == 3 &&
        words[0] == kEntryVersion) {
      entries[std::string(run)] = {words[1], parse_number<uint32_t>(words[2]).value_or(0)};
    }
  }
  return entries;
}

std::string channel_of(const std::string& run) { return "mpager:" + run; }

RequestPtr subscription(Request::Target server, const std::string& run) {
  return make_request(std::move(server), {"SUBSCRIBE", channel_of(run)}, &Reply::size);
}

// Takes those that have a subscriber out of `runs`. Throws unless every server that takes
// connections has answered.
void strike_subscribed(Client& client, const std::vector<ServerAddress>& servers,
                       std::set<std::string>& runs) {
  if (runs.empty()) {
    return;
  }
  const std::vector<std::string> asked(runs.begin(), runs.end());
  std::vector<std::string> channels(asked.size());
  std::ranges::transform(asked, channels.begin(), channel_of);
  Request::Words words{"PUBSUB", "NUMSUB"};
  words.insert(words.end(), channels.begin(), channels.end());
  Requests requests;
  for (const ServerAddress& server : servers) {
    requests.push_back(make_request(server, words, [&](const Reply& counts) {
      for (size_t index = 0; index < asked.size(); ++index) {
        if (counts[2 * index + 1].integer() > 0) {
          runs.erase(asked[index]);
        }
      }
    }));
    requests.back()->most_reply_bytes = kLongestListBytes;
  }
  client.ask(requests, kChoreLimit);
  for (const RequestPtr& request : requests) {
    if (request->setback && request->setback->code() != ECONNREFUSED) {
      throw Setback(*request->setback);
    }
  }
}

UniqueFd local_socket() { return UniqueFd(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0)); }

// `call` is bind or connect. Returns its errno.
int with_socket_name(const auto& call, const UniqueFd& socket, const std::string& run) {
  sockaddr_un address{.sun_family = AF_UNIX};
  ("mpager-store-" + run).copy(address.sun_path + 1, sizeof address.sun_path - 1);
  return call(socket.get(), reinterpret_cast<sockaddr*>(&address), sizeof address) == 0 ? 0 : errno;
}

// Nothing if the kernel does not tell.
std::optional<std::string> machine_of(const UniqueFd& socket) {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  uint64_t network = 0;
  socklen_t size = sizeof network;
  if (boot.empty() ||
      ::getsockopt(socket.get(), SOL_SOCKET, SO_NETNS_COOKIE, &network, &size) != 0) {
    return std::nullopt;
  }
  return fmt::format("{}/{}", boot, network);
}

}  // namespace

Tenancy::Tenancy()
    : keys_{fmt::format("{:0{}x}", unguessable<uint64_t>(), kRunDigits)}, socket_(local_socket()) {
  // Without a socket, the run is a stranger to every other.
  machine_ = with_socket_name(::bind, socket_, keys_.run) == 0
                 ? machine_of(socket_).value_or(keys_.run)
                 : keys_.run;
}

RequestPtr Tenancy::own_entry() const { return write_entry(keys_.run, {machine_}); }

void Tenancy::move_in(Client& client, Client& subscriber) {
  const HashSlot home = hash_slot_of(kRunList);
  subscriber.insist({subscription(home, keys_.run)}, kMovingLimit);
  Requests trials;
  for (const Request::Words& words : std::vector<Request::Words>{{"HMGET", kTrialKey, keys_.run},
                                                                 {"HDEL", kTrialKey, keys_.run},
                                                                 {"HGETALL", kTrialKey},
                                                                 {"UNLINK", kTrialKey},
                                                                 {"PUBSUB", "NUMSUB"},
                                                                 {"WAIT", "0", "1"},
                                                                 {"TIME"}}) {
    trials.push_back(make_request(home, words));
  }
  if (client.topology().is_sharded()) {
    trials.push_back(make_request(home, {"ASKING"}));
  }
  client.insist(trials, kMovingLimit);
  const RequestPtr entry = own_entry();
  entry->must_last = true;
  client.insist({entry}, kMovingLimit);
}

void Tenancy::renew(Client& client, Client& subscriber) const {
  Requests subscriptions;
  for (const ServerAddress& server : client.topology().servers()) {
    subscriptions.push_back(subscription(server, keys_.run));
  }
  subscriber.ask(subscriptions, kChoreLimit, kStragglerLimit);
  client.ask({own_entry()}, kStragglerLimit);
}

void Tenancy::clear_out_dead_runs(Client& client) const try {
  Entries entries;
  int64_t now = 0;
  const RequestPtr list =
      on_run_list({"HGETALL"}, [&](const Reply& reply) { entries = entries_in(reply); });
  list->most_reply_bytes = kLongestListBytes;
  const HashSlot home = hash_slot_of(kRunList);
  client.insist({list, make_request(home, {"TIME"},
                                    [&](const Reply& time) {
                                      now = parse_number<uint32_t>(time[0].text()).value_or(0);
                                    })},
                kChoreLimit);
  entries.erase(keys_.run);
  std::set<std::string> absent;
  for (const auto& [run, entry] : entries) {
    if (entry.machine != machine_ ||
        with_socket_name(::connect, local_socket(), run) == ECONNREFUSED) {
      absent.insert(run);
    }
  }
  // One server can vouch for nearly all.
  strike_subscribed(client, {client.topology().owner(home).address}, absent);
  strike_subscribed(client, client.topology().servers(), absent);
  Requests notes;
  for (const auto& [run, entry] : entries) {
    const bool is_absent = absent.contains(run);
    const bool is_noted = entry.absent_since != 0;
    if (is_absent && (entry.machine == machine_ ||
                      (is_noted && now - entry.absent_since > kLongestAbsenceSeconds))) {
      remove_run(client, {run});
    } else if (is_absent != is_noted) {
      notes.push_back(write_entry(run, {entry.machine, is_absent ? now : 0}));
    }
  }
  client.insist(notes, kChoreLimit);
} catch (const Setback&) {
  return;
}

// The last writes of a pager that was killed may still be on their way, so this goes on until it
// finds nothing.
void Tenancy::remove_run(Client& client, const RunKeys& keys) {
  for (int pass = 0; pass < kMostRemovalPasses; ++pass) {
    bool has_found = false;
    bool is_whole = true;
    for (uint32_t first = 0; first < RunKeys::kShelves; first += kKeysRemovedAtOnce) {
      Requests requests;
      for (uint32_t shelf = first; shelf < first + kKeysRemovedAtOnce; ++shelf) {
        requests.push_back(keys.request(
            shelf, {"UNLINK"}, [&](const Reply& count) { has_found |= count.integer() > 0; }));
        requests.back()->is_patient = false;
      }
      client.ask(requests, is_whole ? kChoreLimit : kStragglerLimit);
      is_whole &= std::ranges::all_of(requests, &Request::has_succeeded);
    }
    if (!is_whole) {
      return;
    }
    if (!has_found) {
      client.ask({on_run_list({"HDEL", keys.run})}, kChoreLimit);
      return;
    }
  }
}

}  // namespace mpager

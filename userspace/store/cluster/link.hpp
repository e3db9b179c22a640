#pragma once

#include "userspace/store/cluster/cluster.hpp"
#include "userspace/store/cluster/connection.hpp"

namespace mpager {

// The user is told of a request that takes longer.
inline constexpr ClientTime kLongWait = std::chrono::seconds(5);

std::string about_server(const ServerAddress& address, const std::string& predicate);

// One client's dealings with one server: it connects, logs in, ends the requests that succeed, and
// hands back those that do not, each with its setback.
//
// Replication runs behind, and a replica may take over at any time. So writes that must last are
// followed by a fence: now and then INFO, to see that the server still keeps its keys, ROLE to
// count its replicas, and WAIT for those.
//
// Valkey 9.1 can overlook commands that came while their connection was blocked, until more bytes
// come. So nothing is sent behind a WAIT, and a server that falls silent is nudged ever more
// rarely.
class Link {
 public:
  // The client's part.
  struct Context {
    Cluster& cluster;
    std::shared_ptr<const Topology> topology;
    UniqueFd epoll;
    ClientTime now{};
    Requests handed_back;
  };

  Link(ServerAddress address, Context& context) : address_(std::move(address)), context_(context) {}

  void push(const RequestPtr& request);
  // As with a connection.
  void send();
  void receive();
  // To be called often while it is busy.
  void check_on_server();

  bool is_busy() const { return oldest() != nullptr; }
  // For how long its oldest request has waited.
  ClientTime delay() const;
  // Whether the server has lately been quick, and has refused nothing.
  bool is_prompt() const;

 private:
  void connect();
  void shun(ClientTime time);
  Request& push_own(const Request::Words& words, Request::Reader read = nullptr);
  void drop_abandoned();
  void push_fence();
  void take_role(const Reply& reply);
  void pass_fence(size_t acknowledged);
  size_t replicas_expected() const;
  void take_reply(const RequestPtr& request, const Reply& reply);
  void take_redirect(Request& request, std::string_view error) const;
  bool is_misplaced(const Request& request) const;
  const Request* oldest() const;
  Requests open_requests() const;
  void hand_back(const RequestPtr& request, const Setback& setback);
  void disconnect(const Setback& setback);

  const ServerAddress address_;
  Context& context_;
  std::optional<Connection> connection_;
  ClientTime heard_{};  // or when it began to wait
  ClientTime checked_{};
  ClientTime nudged_{};
  ClientTime shunned_until_{};

  Requests unconfirmed_;  // written, and before the next fence
  bool needs_fence_ = false;
  std::optional<Requests> behind_wait_;  // while one is under way
  size_t replicas_seen_ = 0;
  uint64_t next_policy_check_ns_ = 0;
};

}  // namespace mpager

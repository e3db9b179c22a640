#pragma once

#include <map>

#include "userspace/store/cluster/link.hpp"

namespace mpager {

// One thread's way to a cluster. It sends each request to the server that has its key, follows
// redirects, and tries again after a setback. No server holds up the requests for another.
class Client {
 public:
  using Limit = std::chrono::milliseconds;

  explicit Client(Cluster& cluster);

  void submit(const RequestPtr& request);
  // Sends what was submitted and takes what has come, for which it waits at most so long.
  void advance(Limit wait);
  // Readable when there is cause to advance. With no request open, that is only while `is_due`.
  int fd() const { return context_.epoll.get(); }
  bool is_due() const;

  // Returns when all are over. It gives up on the rest if none has ended for `limit`, which becomes
  // `once_answered` when one has succeeded.
  void ask(const Requests& requests, Limit limit, std::optional<Limit> once_answered = {});
  // Throws the first setback.
  void insist(const Requests& requests, Limit limit);

  const Topology& topology() const { return *context_.topology; }
  ClientTime now() const { return context_.now; }
  // To the server that has it; null if that has not been used yet.
  const Link* link_for(HashSlot slot) const;

 private:
  void catch_up();
  const ServerAddress& server_for(const Request& request) const;
  void dispatch(const RequestPtr& request);
  void send_all();
  void reconsider(const RequestPtr& request);
  void tick();
  void drop_stale_links();
  void wind_timer();

  Link::Context context_;
  UniqueFd timer_;
  std::optional<uint64_t> tick_at_ns_;
  uint64_t ticks_ = 0;
  uint64_t last_look_ns_;
  uint64_t version_ = UINT64_MAX;
  std::map<ServerAddress, Link> links_;
  std::vector<Link*> unsent_;
  Requests postponed_;
};

}  // namespace mpager

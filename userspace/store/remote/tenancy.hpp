// A run's entry in the list of those that share the servers, through which a later run removes
// the keys of one that was killed. No key expires, since a stopped run could not renew it. The
// signs of life are ones that the kernel keeps up for a stopped process:
//
// - an abstract Unix socket, which settles the matter for runs in the same network namespace;
// - a subscription on every server, which is all that others can see. It can also be lost with the
//   network, so they remove a run only when it has had none for a day.
#pragma once

#include "userspace/store/cluster/client.hpp"
#include "userspace/store/remote/run_keys.hpp"

namespace mpager {

// Its calls wait for the servers.
class Tenancy {
 public:
  Tenancy();

  const RunKeys& keys() const { return keys_; }

  // It comes before the first page, and throws if a server refuses any command that a run needs.
  void move_in(Client& client, Client& subscriber);
  // Subscribes on each server, and denies that the run is absent.
  void renew(Client& client, Client& subscriber) const;
  // These two leave for a later run what they cannot do.
  void clear_out_dead_runs(Client& client) const;
  void move_out(Client& client) const { remove_run(client, keys_); }

 private:
  static void remove_run(Client& client, const RunKeys& keys);
  RequestPtr own_entry() const;

  RunKeys keys_;
  UniqueFd socket_;
  std::string machine_;  // its boot, and the network namespace
};

}  // namespace mpager

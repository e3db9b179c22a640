#pragma once

#include <thread>

#include "userspace/store/cluster/scout.hpp"
#include "userspace/store/remote/depot.hpp"
#include "userspace/store/remote/tenancy.hpp"

namespace mpager {

// The thread that does what no page waits for directly. It looks for changes among the servers,
// deletes litter, and keeps the run's signs of life up.
class Steward {
 public:
  Steward(Depot& depot, const Tenancy& tenancy);
  Steward(const Steward&) = delete;
  Steward& operator=(const Steward&) = delete;
  ~Steward();

 private:
  void run();
  void do_chores();
  void look_again();
  void delete_litter();

  Depot& depot_;
  const Tenancy& tenancy_;
  Client client_;
  Client subscriber_;
  Scout scout_;
  uint64_t next_renewal_ns_ = 0;
  uint64_t next_clearance_ns_;
  uint64_t last_look_ns_ = 0;
  uint64_t look_pause_ns_ = 0;
  Doorbell stop_bell_;
  std::atomic<bool> is_stopping_ = false;
  std::jthread thread_;
};

}  // namespace mpager

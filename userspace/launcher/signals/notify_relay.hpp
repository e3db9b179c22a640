// systemd takes the front for a service's main process, and may listen to no other. So the program
// gets a $NOTIFY_SOCKET of the run's own, which the supervisor reads. What the program itself says
// goes on through the front. What its descendants say goes on from the supervisor, so that systemd
// still applies NotifyAccess= to them.
#pragma once

#include <sys/types.h>

#include <string>

#include "common/system/unique_fd.hpp"

namespace mpager {

class NotifyRelay {
 public:
  // Points $NOTIFY_SOCKET at itself. Without that variable it does nothing, and has no descriptors.
  NotifyRelay();

  // The supervisor's side. Returns the main process, which may have named another with MAINPID=.
  int inbox() const { return inbox_.get(); }
  pid_t pass_on_from_tree(pid_t main) const;

  // The front's side.
  int front_inbox() const { return front_inbox_.get(); }
  void pass_on_as_main() const;
  // The inbox must not outlive its reader, and the supervisor must not wait for a front that is
  // gone.
  void become_front() { inbox_.reset(); }
  void become_supervisor() { front_inbox_.reset(); }

 private:
  std::string manager_;
  UniqueFd inbox_;
  UniqueFd to_front_;
  UniqueFd front_inbox_;
  UniqueFd to_manager_;
};

// True of the very process that systemd started for a unit, from its version 248.
bool is_started_by_systemd(pid_t pid);

}  // namespace mpager

#pragma once

#include "userspace/launcher/broker.hpp"
#include "userspace/launcher/user.hpp"

namespace mpager {

// The one thing that needs root: a userfaultfd that reports forks.
class Privilege {
 public:
  // Throws an Error with the cause and the fix if this process cannot page others.
  Privilege();

  // Root then lives on only in the broker. Throws if the user's programs could not be paged.
  void become(const User& user);

  // /dev/userfaultfd, or -1 if agents must use the system call.
  int device() const { return device_.get(); }
  // Turns on what paging needs in an agent's new userfaultfd. Returns 0 or an errno.
  int enable(int userfault) const { return broker_.enable(userfault); }

 private:
  UniqueFd device_;
  Broker broker_;
};

}  // namespace mpager

#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

struct User {
  uid_t uid = 0;
  gid_t gid = 0;
  std::string name;  // empty for a number that has no account
  std::string home;
};

// Whom a run should become, if anyone else: the user named, or the one who typed sudo.
std::optional<User> choose_user(const std::string& name);

// The one thing that needs root: a userfaultfd that reports forks. After `become`, root lives on
// only in a broker process, which does that and nothing else.
class Privilege {
 public:
  // Throws an Error with the cause and the fix if this process cannot page others.
  Privilege();

  // Throws if the user's programs could not be paged.
  void check_user(const User& user) const;
  void become(const User& user);

  // /dev/userfaultfd, or -1 if agents must use the system call.
  int device() const { return device_.get(); }
  // Turns on what paging needs in an agent's new userfaultfd. Returns 0 or an errno.
  int enable(int userfault) const;

 private:
  void start_broker();

  UniqueFd device_;
  MessageSocket broker_;
};

}  // namespace mpager

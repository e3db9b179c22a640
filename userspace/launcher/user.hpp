#pragma once

#include <sys/types.h>

#include <optional>
#include <string>

namespace mpager {

struct User {
  uid_t uid = 0;
  gid_t gid = 0;
  std::string name;  // empty for a number that has no account
  std::string home;
};

// Whom a run should become, if anyone else: the user named, or the one who typed sudo.
std::optional<User> choose_user(const std::string& name);
// Gives up root for good.
void switch_to(const User& user);

}  // namespace mpager

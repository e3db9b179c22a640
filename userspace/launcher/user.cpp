#include "userspace/launcher/user.hpp"

#include <grp.h>
#include <pwd.h>
#include <sys/prctl.h>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/sudo.hpp"

namespace mpager {
namespace {

User look_up(const std::string& name) {
  const std::optional<uint32_t> id = parse_number<uint32_t>(name);
  if (const passwd* entry = id ? ::getpwuid(*id) : ::getpwnam(name.c_str())) {
    return {entry->pw_uid, entry->pw_gid, entry->pw_name, entry->pw_dir};
  }
  if (!id || *id == UINT32_MAX) {
    throw InputError("there is no user '" + printable(name) + "'; give --user a name or a number");
  }
  return {*id, *id};
}

}  // namespace

std::optional<User> choose_user(const std::string& name) {
  const std::string wanted = name.empty() ? sudo_invoker() : name;
  if (wanted.empty()) {
    return std::nullopt;
  }
  User user = look_up(wanted);
  if (user.uid == ::geteuid()) {
    return std::nullopt;
  }
  if (::geteuid() != 0) {
    throw InputError("only root can choose a --user; start mpager with sudo");
  }
  return user;
}

void switch_to(const User& user) {
  const int groups_set =
      user.name.empty() ? ::setgroups(0, nullptr) : ::initgroups(user.name.c_str(), user.gid);
  if (groups_set != 0 || ::setresgid(user.gid, user.gid, user.gid) != 0 ||
      ::setresuid(user.uid, user.uid, user.uid) != 0) {
    throw_errno("cannot become user " + std::to_string(user.uid));
  }
  // Nothing of root's is left in this process, and it needs its own /proc.
  ::prctl(PR_SET_DUMPABLE, 1);
  if (!user.name.empty()) {
    ::setenv("HOME", user.home.c_str(), 1);
    ::setenv("USER", user.name.c_str(), 1);
    ::setenv("LOGNAME", user.name.c_str(), 1);
  }
}

}  // namespace mpager

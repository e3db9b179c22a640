#include "userspace/broker/missing_step.hpp"

#include <fmt/format.h>
#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>

#include "userspace/broker/broker.hpp"
#include "userspace/os/uffd/broker_link.hpp"

namespace mpager {
namespace {

constexpr const char* kBrokerGroup = "mpager";
constexpr const char* kInstallStep =
    "install mpager for the whole machine, with its Debian package or `sudo make install`";

bool is_there(const std::string& path) { return ::access(path.c_str(), F_OK) == 0; }

bool is_unit_installed() {
  return std::ranges::any_of(std::array{"/etc", "/usr/local/lib", "/usr/lib", "/lib"},
                             [](const std::string& folder) {
                               return is_there(folder + "/systemd/system/mpager-broker.socket");
                             });
}

// A sudoers rule for any other file would give root to whoever can replace it.
bool can_only_root_replace(std::filesystem::path path) {
  for (struct stat status{}; path.has_relative_path(); path = path.parent_path()) {
    if (::stat(path.c_str(), &status) != 0 || status.st_uid != 0 ||
        (status.st_mode & (S_IWGRP | S_IWOTH)) != 0) {
      return false;
    }
  }
  return true;
}

// As sudoers writes it.
std::string own_user_name() {
  const passwd* const entry = ::getpwuid(::getuid());
  return entry != nullptr ? entry->pw_name : fmt::format("#{}", ::getuid());
}

std::string step_without_systemd() {
  const std::filesystem::path mpager = std::filesystem::read_symlink("/proc/self/exe");
  if (!can_only_root_replace(mpager)) {
    return fmt::format("without systemd that takes a sudoers rule; first {}", kInstallStep);
  }
  return fmt::format(
      "without systemd that takes a sudoers rule; have root add `{} ALL=(root) NOPASSWD: {} "
      "broker`",
      own_user_name(), mpager.string());
}

std::string step_to_start_service() {
  if (!is_there("/run/systemd/system")) {
    return step_without_systemd();
  }
  if (!is_unit_installed()) {
    return fmt::format("its service is not installed; {}", kInstallStep);
  }
  if (::getgrnam(kBrokerGroup) == nullptr) {
    return "there is no group mpager; run `sudo systemd-sysusers`";
  }
  return "its socket is not listening; run `sudo systemctl restart mpager-broker.socket`";
}

std::string step_to_join_group() {
  const std::string user = own_user_name();
  const group* const entry = ::getgrnam(kBrokerGroup);
  if (entry != nullptr && ::group_member(entry->gr_gid) != 0) {
    return fmt::format("{} is closed to the group mpager; see `systemctl cat mpager-broker.socket`",
                       kBrokerAddress);
  }
  for (char** member = entry != nullptr ? entry->gr_mem : nullptr;
       member != nullptr && *member != nullptr; ++member) {
    if (user == *member) {
      return "you joined the group mpager after you logged in; log in again, or run `newgrp "
             "mpager`";
    }
  }
  return fmt::format(
      "you are not in the group mpager; run `sudo usermod -aG mpager {}` and log in again", user);
}

}  // namespace

std::string missing_step(const SystemError& error) {
  switch (error.code()) {
    case ENOENT:
    case ECONNREFUSED:
      return step_to_start_service();
    case EACCES:
      return step_to_join_group();
    case kTooManyConnections:
      return fmt::format("you already have {} connections to it; let some of your runs end",
                         kMostConnectionsOfUser);
    default:
      return std::string(error.what()) + "; see `journalctl -u mpager-broker`";
  }
}

}  // namespace mpager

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
    return kInstallStep;
  }
  return fmt::format(
      "as there is no systemd, have root add the sudoers rule `{} ALL=(root) NOPASSWD: {} broker`",
      own_user_name(), mpager.string());
}

std::string step_to_start_service() {
  if (!is_systemd_running()) {
    return step_without_systemd();
  }
  if (!is_unit_installed()) {
    return kInstallStep;
  }
  if (::getgrnam(kBrokerGroup) == nullptr) {
    return "make the group mpager with `sudo systemd-sysusers`";
  }
  return "open the broker's socket with `sudo systemctl restart mpager-broker.socket`";
}

bool is_listed_in(const group& entry, const std::string& user) {
  for (char** member = entry.gr_mem; *member != nullptr; ++member) {
    if (user == *member) {
      return true;
    }
  }
  return false;
}

std::string step_to_join_group() {
  const std::string user = own_user_name();
  const group* const entry = ::getgrnam(kBrokerGroup);
  if (entry == nullptr || ::group_member(entry->gr_gid) != 0) {
    return fmt::format("let the group mpager write to {}", kBrokerAddress);
  }
  if (is_listed_in(*entry, user)) {
    return "log in again, or run `newgrp mpager`, as this login does not have that group yet";
  }
  return fmt::format("join the group mpager with `sudo usermod -aG mpager {}`, and log in again",
                     user);
}

}  // namespace

bool is_systemd_running() { return is_there("/run/systemd/system"); }

std::string missing_step(const SystemError& error) {
  switch (error.code()) {
    case ENOENT:
    case ECONNREFUSED:
      return step_to_start_service();
    case EACCES:
      return step_to_join_group();
    case kTooManyConnections:
      return fmt::format("let some of your runs end, as you have {} connections to the broker",
                         kMostConnectionsOfUser);
    default:
      return fmt::format("see in `journalctl -u mpager-broker` why the service fails ({})",
                         error.what());
  }
}

}  // namespace mpager

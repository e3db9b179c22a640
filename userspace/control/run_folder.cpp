#include "userspace/control/run_folder.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "common/base/error.hpp"
#include "common/base/text.hpp"

namespace mpager {
namespace {

constexpr size_t kLongestName = 64;

bool is_private_folder(const std::string& path, uid_t user) {
  struct stat info {};
  return ::lstat(path.c_str(), &info) == 0 && S_ISDIR(info.st_mode) && info.st_uid == user &&
         (info.st_mode & 077) == 0;
}

// Not from the environment, which sudo changes between `run` and `ctl`.
std::vector<std::string> folders_of(uid_t user) {
  return {"/run/user/" + std::to_string(user) + "/mpager", "/tmp/mpager-" + std::to_string(user)};
}

std::string socket_name(const std::string& name, pid_t pid) {
  return name.empty() ? std::to_string(pid) : name;
}

std::string make_folder() {
  const std::vector<std::string> folders = folders_of(::geteuid());
  for (const std::string& folder : folders) {
    ::mkdir(folder.c_str(), 0700);
    if (is_private_folder(folder, ::geteuid())) {
      return folder;
    }
  }
  throw Error("cannot make the private folder " + folders.back() +
              " for the control socket; remove whatever is in its way");
}

void check_name(const std::string& name) {
  const auto is_plain = [](unsigned char letter) {
    return std::isalnum(letter) != 0 || letter == '-' || letter == '_' || letter == '.';
  };
  const bool is_number = name.find_first_not_of("0123456789") == std::string::npos;
  if (name.size() > kLongestName || is_number || name.starts_with('.') || name.starts_with('-') ||
      !std::ranges::all_of(name, is_plain)) {
    throw InputError(
        "'" + printable(name) +
        "' cannot name a run; use up to 64 letters, digits, '-', '_' and '.', starting "
        "with none of '-' and '.', and not digits alone");
  }
}

}  // namespace

ControlAddress listen_for_control(const std::string& name, pid_t pid) {
  if (!name.empty()) {
    check_name(name);
  }
  ControlAddress address{.path = make_folder() + "/" + socket_name(name, pid)};
  address.listener = MessageSocket::listen(address.path);
  if (!address.listener && errno == EADDRINUSE) {
    const MessageSocket other = MessageSocket::connect(address.path);
    if (other && !name.empty()) {
      throw InputError("another run is named '" + name + "'; choose another --name");
    }
    if (other && other.peer().pid == pid) {
      throw InputError("another pager of this process answers to its pid; give this one a name");
    }
    ::unlink(address.path.c_str());  // left by a run that was killed
    address.listener = MessageSocket::listen(address.path);
  }
  if (!address.listener) {
    throw_errno("cannot listen on " + address.path);
  }
  return address;
}

void remove_abandoned_socket(const std::string& name, pid_t pid) {
  for (const std::filesystem::path path : control_paths_of(::geteuid())) {
    if (path.filename() == socket_name(name, pid) && !MessageSocket::connect(path)) {
      ::unlink(path.c_str());
    }
  }
}

std::vector<uid_t> users_with_runs() {
  std::set<uid_t> users;
  for (const char* parent : {"/run/user", "/tmp"}) {
    std::error_code ignored;
    for (const auto& entry : std::filesystem::directory_iterator(parent, ignored)) {
      const std::string name = entry.path().filename();
      if (const auto user = parse_number<uid_t>(name.substr(name.rfind('-') + 1));
          user && std::ranges::any_of(folders_of(*user), [&](const std::string& folder) {
            return is_private_folder(folder, *user);
          })) {
        users.insert(*user);
      }
    }
  }
  return {users.begin(), users.end()};
}

std::vector<std::string> control_paths_of(uid_t user) {
  std::vector<std::string> paths;
  for (const std::string& folder : folders_of(user)) {
    std::error_code ignored;
    if (is_private_folder(folder, user)) {
      for (const auto& entry : std::filesystem::directory_iterator(folder, ignored)) {
        paths.push_back(entry.path());
      }
    }
  }
  std::ranges::sort(paths);
  return paths;
}

}  // namespace mpager

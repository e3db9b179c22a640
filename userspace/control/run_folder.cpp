#include "userspace/control/run_folder.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/process_memory.hpp"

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

std::string make_folder(bool is_service) {
  std::vector<std::string> folders = folders_of(::geteuid());
  const std::string in_tmp = folders.back();
  if (is_service) {
    std::ranges::reverse(folders);  // logind removes /run/user/UID at logout
  }
  for (const std::string& folder : folders) {
    ::mkdir(folder.c_str(), 0700);
    if (is_private_folder(folder, ::geteuid())) {
      return folder;
    }
  }
  throw Error("cannot make the private folder " + in_tmp +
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

ino_t inode_of(const char* path) {
  struct stat info {};
  return ::lstat(path, &info) == 0 ? info.st_ino : 0;
}

// Sorted. A folder that goes meanwhile has fewer.
std::vector<std::string> entries_of(const std::string& folder) {
  std::vector<std::string> paths;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error), end; !error && entry != end;
       entry.increment(error)) {
    paths.push_back(entry->path());
  }
  std::ranges::sort(paths);
  return paths;
}

// Each user who may have a run, and the root of the files that it sees.
std::set<std::pair<std::string, uid_t>> places_of_runs() {
  std::set<std::pair<std::string, uid_t>> places{{"", ::geteuid()}};
  for (const char* parent : {"/run/user", "/tmp"}) {
    for (const std::string& path : entries_of(parent)) {
      if (const auto user = parse_number<uid_t>(path.substr(path.find_last_of("/-") + 1))) {
        places.emplace("", *user);
      }
    }
  }
  for (const pid_t pid : numbered_entries("/proc")) {
    struct stat process {};
    if (read_command(pid) == kSupervisorName && ::stat(proc_path(pid, "").c_str(), &process) == 0) {
      places.emplace(proc_path(pid, "root"), process.st_uid);
    }
  }
  return places;
}

}  // namespace

void ControlAddress::remove_socket() {
  if (inode_of(path.c_str()) == inode) {
    ::unlink(path.c_str());
  }
  path.clear();
}

ControlAddress listen_for_control(const std::string& name, pid_t pid, bool is_service) {
  if (!name.empty()) {
    check_name(name);
  }
  ControlAddress address{.path = make_folder(is_service) + "/" + socket_name(name, pid)};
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
  address.inode = inode_of(address.path.c_str());
  return address;
}

void remove_abandoned_socket(const std::string& name, pid_t pid) {
  for (const std::filesystem::path path : control_paths_of(::geteuid())) {
    if (path.filename() == socket_name(name, pid) && !MessageSocket::connect(path)) {
      ::unlink(path.c_str());
    }
  }
}

void take_name_from_own_cgroup(const std::string& name) {
  check_name(name);
  const std::filesystem::path folder = make_folder(/*is_service=*/true);
  const pid_t holder = MessageSocket::connect(folder / name).peer().pid;
  if (holder != 0 && read_text(proc_path(holder, "cgroup")) == read_text("/proc/self/cgroup")) {
    ::rename((folder / name).c_str(), (folder / std::to_string(holder)).c_str());
  }
}

std::vector<std::string> control_paths_of(uid_t user) {
  std::vector<std::string> paths;
  for (const std::string& folder : folders_of(user)) {
    if (is_private_folder(folder, user)) {
      std::ranges::move(entries_of(folder), std::back_inserter(paths));
    }
  }
  return paths;
}

std::vector<ControlPath> visible_control_paths() {
  std::vector<ControlPath> paths;
  std::set<std::pair<dev_t, ino_t>> seen;
  for (const auto& [root, user] : places_of_runs()) {
    for (const std::string& inner : folders_of(user)) {
      const std::string folder = root + inner;
      struct stat info {};
      if (is_private_folder(folder, user) && ::stat(folder.c_str(), &info) == 0 &&
          seen.emplace(info.st_dev, info.st_ino).second) {
        for (std::string& path : entries_of(folder)) {
          paths.push_back({user, std::move(path)});
        }
      }
    }
  }
  return paths;
}

}  // namespace mpager

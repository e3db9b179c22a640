// Each run listens on a socket in a folder that only its user can enter.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

inline constexpr char kSupervisorName[] = "mpager-super";

struct ControlAddress {
  // Unless a later run has taken the name over. It allocates nothing.
  void remove_socket();

  MessageSocket listener;
  std::string path;
  ino_t inode = 0;
};

// Throws InputError if the name is malformed or taken, and Error if the folder is unusable.
ControlAddress listen_for_control(const std::string& name, pid_t pid, bool is_service = false);

// Removes the socket that `listen_for_control` made, unless someone listens there.
void remove_abandoned_socket(const std::string& name, pid_t pid);

// A service may leave processes behind when it restarts. Their run keeps only its pid as a name.
void take_name_from_own_cgroup(const std::string& name);

// The sockets of a user's runs, some of which may have ended.
std::vector<std::string> control_paths_of(uid_t user);

struct ControlPath {
  uid_t user;
  std::string path;
};

// The same for every user whom this process may ask, and also where a run has a /tmp of its own.
std::vector<ControlPath> visible_control_paths();

}  // namespace mpager

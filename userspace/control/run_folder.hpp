// Each run listens on a socket in a folder that only its user can enter.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

struct ControlAddress {
  MessageSocket listener;
  std::string path;
};

// Throws InputError if the name is malformed or taken, and Error if the folder is unusable.
ControlAddress listen_for_control(const std::string& name, pid_t pid);

// Removes the socket that `listen_for_control` made, unless someone listens there.
void remove_abandoned_socket(const std::string& name, pid_t pid);

// All who have ever had a run.
std::vector<uid_t> users_with_runs();
// The sockets of a user's runs, some of which may have ended.
std::vector<std::string> control_paths_of(uid_t user);

}  // namespace mpager

// Finds the runs in progress: a user's own, or for root everyone's.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "userspace/os/io/message_socket.hpp"

namespace mpager {

struct FoundRun {
  std::string name;  // its pid, if it was given none
  uid_t user = 0;
  pid_t pid = 0;         // as this process sees it, though the run may be in a container
  MessageSocket socket;  // closed if the run has long stopped accepting
  std::string path;
};

// A target is a name, or the pid of `mpager run` or of a process under it. It waits for a run only
// to ask `mpager attach` about a pid that no other has. Throws Error if descriptors run out.
std::vector<FoundRun> find_runs(const std::string& target = "");

}  // namespace mpager

#pragma once

#include <map>

#include "common/system/unique_fd.hpp"
#include "userspace/process/process.hpp"

namespace mpager {

// A debugger reads through /proc/PID/mem, which cannot wait for the pager. The kernel tells nobody
// of an attach, but it does tell of that file's opening.
class DebuggerWatch {
 public:
  struct Target {
    pid_t pid;
    std::weak_ptr<Process> process;
  };

  DebuggerWatch();

  // Readable when there is news; -1 if the user has no inotify instance left.
  int fd() const { return inotify_.get(); }
  void add(const Target& target);
  void forget_ended();
  // The processes whose memory has been opened while they are traced.
  std::vector<Target> take_debugged();

 private:
  UniqueFd inotify_;
  std::map<int, Target> targets_;
};

}  // namespace mpager

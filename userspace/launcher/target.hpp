#pragma once

#include <sys/types.h>

#include <set>
#include <string>
#include <vector>

#include "common/system/unique_fd.hpp"

namespace mpager {

// The process that `mpager attach` pages. Its job is itself and the children that it starts from
// then on. None of them descends from mpager.
class Target {
 public:
  // Throws InputError unless the pid is that of a living process that is not mpager's.
  explicit Target(pid_t pid);

  pid_t pid() const { return pid_; }
  // For messages, as in "process 7 (redis-server)".
  const std::string& title() const { return title_; }
  bool has_ended() const;

  // The descendants that it has now are no part of its job.
  void leave_out_descendants();
  // Orphans are found only if they are among `paged`.
  std::vector<pid_t> list_job(std::vector<pid_t> paged = {}) const;
  // Kills it, and those of its job that are paged. Orphans are left to their agents.
  void kill_paged() const;

 private:
  pid_t pid_;
  UniqueFd handle_;
  std::string title_;
  std::set<pid_t> left_out_;
};

}  // namespace mpager

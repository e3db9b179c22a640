#pragma once

#include <sys/types.h>

#include <cstdint>
#include <ctime>
#include <vector>

#include "common/system/unique_fd.hpp"

namespace mpager {

// Memory grows only while a process runs. So the survey of an idle tree sleeps on timers of its
// processes' CPU time, and on the coming and going of processes. The timers raise SIGALRM, which
// every thread must block.
class IdleWatch {
 public:
  // `tree_event` is an eventfd.
  explicit IdleWatch(int tree_event);
  IdleWatch(const IdleWatch&) = delete;
  IdleWatch& operator=(const IdleWatch&) = delete;
  ~IdleWatch() { reset(); }

  // Forgets what has happened so far. It comes before each survey.
  void reset();
  // About how much CPU time the processes have used since the last call.
  uint64_t measure(const std::vector<pid_t>& pids);
  // If that was hardly any, returns a descriptor that becomes readable when they run; else -1.
  int arm_if_idle();

 private:
  int tree_event_;
  UniqueFd alarms_;
  UniqueFd epoll_;
  std::vector<timer_t> timers_;
  std::vector<clockid_t> clocks_;
  uint64_t cpu_ns_ = 0;
  uint64_t used_ns_ = 0;
};

}  // namespace mpager

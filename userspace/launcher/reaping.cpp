#include "userspace/launcher/reaping.hpp"

#include <sys/signalfd.h>
#include <sys/wait.h>

#include <thread>

#include "common/base/clock.hpp"
#include "common/base/error.hpp"
#include "userspace/control/process_tree.hpp"

namespace mpager {

void kill_descendants(pid_t spared) {
  const uint64_t deadline = monotonic_ns() + 5000 * kMillisecondNs;
  // A process may fork while the list is made, so it is made again until it is empty.
  for (bool any = true; any && monotonic_ns() < deadline;) {
    any = false;
    for (const pid_t pid : descendants_of(::getpid())) {
      if (pid != spared) {
        any = true;
        ::kill(pid, SIGKILL);
        ::waitpid(pid, nullptr, WNOHANG | __WALL);
      }
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(any ? 1 : 0));
  }
}

UniqueFd open_signal_fd(const sigset_t& signals) {
  UniqueFd fd(::signalfd(-1, &signals, SFD_CLOEXEC | SFD_NONBLOCK));
  if (!fd) {
    throw_errno("cannot listen for signals");
  }
  return fd;
}

}  // namespace mpager

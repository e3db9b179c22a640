#include "userspace/process/server/debugger_watch.hpp"

#include <fmt/format.h>
#include <sys/inotify.h>

#include "userspace/os/proc/process_memory.hpp"

namespace mpager {

DebuggerWatch::DebuggerWatch() : inotify_(::inotify_init1(IN_NONBLOCK | IN_CLOEXEC)) {}

void DebuggerWatch::add(const Target& target) {
  for (const std::string& name : {std::string("mem"), fmt::format("task/{}/mem", target.pid)}) {
    const int watch =
        ::inotify_add_watch(fd(), proc_path(target.pid, name.c_str()).c_str(), IN_OPEN);
    if (watch >= 0) {
      targets_[watch] = target;
    }
  }
}

void DebuggerWatch::forget_ended() {
  std::erase_if(targets_, [this](const auto& entry) {
    return entry.second.process.expired() && (::inotify_rm_watch(fd(), entry.first), true);
  });
}

std::vector<DebuggerWatch::Target> DebuggerWatch::take_debugged() {
  std::vector<Target> debugged;
  for (inotify_event event{}; ::read(fd(), &event, sizeof event) > 0;) {
    const auto found = targets_.find(event.wd);
    if (found != targets_.end() && (event.mask & IN_OPEN) != 0 &&
        read_counts(found->second.pid).tracer != 0) {
      debugged.push_back(found->second);
    }
  }
  return debugged;
}

}  // namespace mpager

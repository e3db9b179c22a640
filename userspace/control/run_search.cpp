#include "userspace/control/run_search.hpp"

#include <algorithm>
#include <filesystem>

#include "common/base/text.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

// The listener is the supervisor of `mpager run`, or a user of the library. A supervisor that pages
// daemons outlives `mpager run`.
pid_t pid_of_run(pid_t listener) {
  const pid_t parent = read_counts(listener).parent;
  return read_command(listener) == kSupervisorName && parent != 0 &&
                 read_text(proc_path(parent, "cmdline")) ==
                     read_text(proc_path(listener, "cmdline"))
             ? parent
             : listener;
}

}  // namespace

bool FoundRun::is_meant_by(const std::string& target) const {
  const std::optional<pid_t> wanted = parse_number<pid_t>(target);
  if (!wanted || pid == 0) {
    return name == target;
  }
  const pid_t listener = socket.peer().pid;
  return *wanted == pid || *wanted == listener || name == target ||
         std::ranges::count(descendants_of(listener), *wanted) > 0;
}

std::vector<FoundRun> find_runs() {
  std::vector<FoundRun> runs;
  for (const auto& [user, path] : visible_control_paths()) {
    MessageSocket socket = MessageSocket::connect_at_once(path);
    // A link to someone else's socket is no run of this user's.
    if (socket ? socket.peer().uid != user : errno != EAGAIN) {
      continue;
    }
    const pid_t pid = socket ? pid_of_run(socket.peer().pid) : 0;
    runs.push_back({std::filesystem::path(path).filename(), user, pid, std::move(socket)});
    // Containers would otherwise all have a run named 1.
    if (path.starts_with("/proc/") && pid != 0 && parse_number<pid_t>(runs.back().name)) {
      runs.back().name = std::to_string(pid);
    }
  }
  return runs;
}

}  // namespace mpager

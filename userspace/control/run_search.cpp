#include "userspace/control/run_search.hpp"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <algorithm>
#include <filesystem>
#include <map>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

// More than the broker allows, and yet one user cannot take all of root's descriptors.
constexpr size_t kMostRunsOfUser = 600;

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

bool has_process(const FoundRun& run, pid_t wanted) {
  const pid_t listener = run.socket.peer().pid;
  return run.pid != 0 && (wanted == run.pid || wanted == listener ||
                          std::ranges::count(descendants_of(listener), wanted) > 0);
}

// Through a descriptor, so that the entry cannot become a link once it is checked.
MessageSocket connect_to_socket_of(uid_t user, const std::string& path) {
  const UniqueFd entry(::open(path.c_str(), O_PATH | O_NOFOLLOW | O_CLOEXEC));
  struct stat info {};
  if (!entry || ::fstat(entry.get(), &info) != 0) {
    return {};
  }
  if (!S_ISSOCK(info.st_mode) || info.st_uid != user) {
    errno = ENOTSOCK;
    return {};
  }
  return MessageSocket::connect_at_once("/proc/self/fd/" + std::to_string(entry.get()));
}

// An attached process is no descendant of the run, so only its pager knows of it. That one numbers
// processes as its own PID namespace does.
bool has_attached(const FoundRun& run, pid_t wanted) {
  const pid_t listener = run.socket.peer().pid;
  if (run.pid == 0 || pids_in_namespaces(listener).size() != 1) {
    return false;
  }
  const std::vector<std::string> words = command_line_of(listener);
  try {
    // On a connection of its own, since an answer may come late.
    return words.size() > 1 && words[1] == "attach" &&
           ControlClient(connect_to_socket_of(run.user, run.path)).has_process(wanted);
  } catch (const Error&) {
    return false;
  }
}

// Anyone can name a socket after another's pid, so real pids come first.
void keep_meant_by(const std::string& target, std::vector<FoundRun>& runs) {
  const std::optional<pid_t> pid = parse_number<pid_t>(target);
  for (const auto has : {has_process, has_attached}) {
    const auto others = std::stable_partition(
        runs.begin(), runs.end(), [&](const FoundRun& run) { return pid && has(run, *pid); });
    if (others != runs.begin()) {
      runs.erase(others, runs.end());
      return;
    }
  }
  std::erase_if(runs, [&](const FoundRun& run) { return run.name != target; });
}

}  // namespace

std::vector<FoundRun> find_runs(const std::string& target) {
  if (rlimit limit{}; ::getrlimit(RLIMIT_NOFILE, &limit) == 0) {
    limit.rlim_cur = limit.rlim_max;
    ::setrlimit(RLIMIT_NOFILE, &limit);
  }
  std::vector<FoundRun> runs;
  std::map<uid_t, size_t> counts;
  for (const auto& [user, path] : visible_control_paths()) {
    if (counts[user] == kMostRunsOfUser) {
      continue;
    }
    MessageSocket socket = connect_to_socket_of(user, path);
    if (!socket && (errno == EMFILE || errno == ENFILE)) {
      throw_errno("cannot look at every run");
    }
    // A socket on which someone else listens is no run of this user's.
    if (socket ? socket.peer().uid != user : errno != EAGAIN) {
      continue;
    }
    ++counts[user];
    const pid_t pid = socket ? pid_of_run(socket.peer().pid) : 0;
    runs.push_back({std::filesystem::path(path).filename(), user, pid, std::move(socket), path});
    // Containers would otherwise all have a run named 1.
    if (path.starts_with("/proc/") && pid != 0 && parse_number<pid_t>(runs.back().name)) {
      runs.back().name = std::to_string(pid);
    }
  }
  if (!target.empty()) {
    keep_meant_by(target, runs);
  }
  return runs;
}

}  // namespace mpager

#include "userspace/launcher/target.hpp"

#include <fmt/format.h>
#include <poll.h>
#include <sys/syscall.h>

#include <algorithm>
#include <csignal>
#include <filesystem>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "userspace/control/run_folder.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"
#include "userspace/protocol/protocol.hpp"

namespace mpager {
namespace {

// Empty if there is no such process, or no such line.
std::string status_field(pid_t pid, const std::string& key) {
  for (const std::string& line : split(read_text(proc_path(pid, "status")), '\n')) {
    if (line.starts_with(key + ":\t")) {
      return line.substr(key.size() + 2);
    }
  }
  return {};
}

// The names cover another installation's processes, and agents, which have their program's file.
bool is_part_of_mpager(pid_t pid) {
  const std::array<std::string_view, 5> names{"mpager", kSupervisorName, "mpager-pager",
                                              "mpager-broker", protocol::kAgentName};
  std::error_code hidden;
  return std::ranges::count(names, read_command(pid)) > 0 ||
         std::filesystem::equivalent(proc_path(pid, "exe"), "/proc/self/exe", hidden);
}

bool is_paged(pid_t pid) { return std::ranges::any_of(read_areas(pid), &MemoryArea::is_watched); }

}  // namespace

Target::Target(pid_t pid)
    : pid_(pid), title_(fmt::format("process {} ({})", pid, printable(read_command(pid)))) {
  const std::string leader = status_field(pid, "Tgid");
  if (leader.empty()) {
    throw InputError(fmt::format("there is no process {}", pid));
  }
  if (leader != std::to_string(pid)) {
    throw InputError(fmt::format("{} is a thread; attach to its process, {}", pid, leader));
  }
  if (status_field(pid, "Kthread") == "1") {
    throw InputError(title_ + " is a kernel thread, which has no memory to page");
  }
  if (is_part_of_mpager(pid)) {
    throw InputError(title_ + " is part of mpager, which cannot page itself");
  }
  handle_.reset(static_cast<int>(::syscall(SYS_pidfd_open, pid, 0)));
  if (!handle_) {
    throw_errno("cannot attach to " + title_);
  }
  if (has_ended()) {
    throw InputError(title_ + " has ended");
  }
  leave_out_descendants();
}

bool Target::has_ended() const {
  pollfd ended{handle_.get(), POLLIN};
  return ::poll(&ended, 1, 0) > 0;
}

void Target::leave_out_descendants() {
  const std::vector<pid_t> present = descendants_of(pid_);
  left_out_ = {present.begin(), present.end()};
}

std::vector<pid_t> Target::list_job(std::vector<pid_t> paged) const {
  if (!has_ended()) {
    paged.insert(paged.begin(), pid_);
  }
  std::vector<pid_t> job;
  std::set<pid_t> passed = left_out_;
  for (const pid_t root : paged) {
    if (std::ranges::count(job, root) == 0) {
      const std::vector<pid_t> below = descendants_of(root, passed);
      job.push_back(root);
      job.insert(job.end(), below.begin(), below.end());
      passed.insert(root);
    }
  }
  return job;
}

// The list comes first, since children cannot be found once their parent is gone.
void Target::kill_paged() const {
  const std::vector<pid_t> job = list_job();
  ::syscall(SYS_pidfd_send_signal, handle_.get(), SIGKILL, nullptr, 0);
  for (const pid_t pid : job) {
    if (read_command(pid) != protocol::kAgentName && is_paged(pid)) {
      ::kill(pid, SIGKILL);
    }
  }
}

}  // namespace mpager

#include "userspace/launcher/memory_survey.hpp"

#include <fstream>

#include "userspace/control/process_tree.hpp"

namespace mpager {
namespace {

std::ifstream open_proc_file(pid_t pid, const char* name) {
  return std::ifstream("/proc/" + std::to_string(pid) + "/" + name);
}

uint64_t anonymous_bytes_beyond(pid_t pid, uint64_t known_pages) {
  uint64_t size = 0;
  uint64_t resident = 0;
  uint64_t shared = 0;
  open_proc_file(pid, "statm") >> size >> resident >> shared;
  return (resident - std::min(resident, shared + known_pages)) * kPageBytes;
}

}  // namespace

const TreeMemory& MemorySurvey::take() {
  const auto spaces = agents_.spaces_by_pid();
  std::map<pid_t, uint64_t> unmanaged_bytes;
  uint64_t total_unmanaged = 0;
  memory_.processes.clear();
  for (const pid_t pid : descendants_of(supervisor_)) {
    if (pid == ::getpid()) {
      continue;
    }
    const auto space = spaces.find(pid);
    ProcessMemory process{.pid = pid, .is_managed = space != spaces.end()};
    const SpaceAccount account =
        process.is_managed ? pager_.account(*space->second) : SpaceAccount{};
    std::getline(open_proc_file(pid, "comm"), process.command);
    process.managed_bytes = account.managed * kPageBytes;
    process.mapped_bytes = account.in_program * kPageBytes;
    // A child that is between fork and its agent looks unmanaged, so two surveys must agree.
    unmanaged_bytes[pid] = anonymous_bytes_beyond(pid, account.in_program);
    process.unmanaged_bytes = std::min(unmanaged_bytes[pid], last_unmanaged_bytes_[pid]);
    total_unmanaged += process.unmanaged_bytes;
    memory_.processes.push_back(std::move(process));
  }
  last_unmanaged_bytes_ = std::move(unmanaged_bytes);
  memory_.peak_unmanaged_bytes = std::max(memory_.peak_unmanaged_bytes, total_unmanaged);
  memory_.peak_overhead_bytes = std::max(
      memory_.peak_overhead_bytes, anonymous_bytes_beyond(::getpid(), pager_.frames_with_ram()));
  memory_.processes_managed = agents_.processes_managed();
  return memory_;
}

}  // namespace mpager

// Reads /proc. What belongs to a process that is gone reads as empty.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

namespace mpager {

std::string proc_path(pid_t pid, const char* name);
std::string thread_path(pid_t process, pid_t thread, const char* name);
std::string read_text(const std::string& path);
// The entries of a folder whose names are numbers: processes, threads or descriptors.
std::vector<int> numbered_entries(const std::string& folder);
inline std::vector<pid_t> threads_of(pid_t pid) { return numbered_entries(proc_path(pid, "task")); }

struct TaskStat {
  bool is_stopped() const { return state == 'T' || state == 't'; }

  char state = 'X';  // as ps shows it
  pid_t parent = 0;
};

struct TaskTimes {
  uint64_t cpu_ns = 0;
  uint64_t runs = 0;
};

// These allocate nothing, so they work when memory has run out or malloc is locked.
TaskStat read_stat(pid_t process, pid_t thread);
TaskTimes read_schedstat(pid_t thread);

}  // namespace mpager

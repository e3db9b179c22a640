#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "userspace/control/run_history.hpp"
#include "userspace/pager/table/statistics.hpp"

namespace mpager {

struct ProcessMemory {
  pid_t pid = 0;
  std::string command;
  bool is_managed = false;
  uint64_t managed_bytes = 0;
  uint64_t mapped_bytes = 0;
  uint64_t unmanaged_bytes = 0;
  uint64_t unevictable_bytes = 0;
  uint64_t shared_bytes = 0;
};

// A program whose memory is outside the budget.
struct Escape {
  pid_t pid = 0;  // of the first of its processes
  std::string program;
  std::string reason;
  uint64_t count = 1;
};

// What the kernel says about the process tree.
struct TreeMemory {
  std::vector<ProcessMemory> processes;
  std::vector<ProcessMemory> ended_processes;  // their peaks
  std::vector<Escape> escapes;
  uint64_t outside_bytes = 0;  // the programs' memory that the pager does not count
  uint64_t peak_unmanaged_bytes = 0;
  uint64_t peak_overhead_bytes = 0;
  uint64_t processes_managed = 0;  // since the start
};

struct RunStatus {
  std::string name;
  pid_t pid = 0;  // of `mpager run`
  std::vector<std::string> command;
  double seconds = 0;
  double slowdown = 0;  // the target, if the budget is steered
  PagerStatus pager;
  TreeMemory tree;
  RunHistory::Summary history;
};

// The object of `--stats` and `ctl status --json`.
std::string to_json(const RunStatus& status);

}  // namespace mpager

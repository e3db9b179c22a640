// What /proc says about another process's memory. A process that is gone has none.
#pragma once

#include <cstdint>

#include "userspace/os/proc/proc_file.hpp"

namespace mpager {

struct ProcessCounts {
  uint64_t anonymous_bytes = 0;
  uint64_t shared_bytes = 0;
  uint64_t pinned_bytes = 0;  // for a device, for long
  pid_t parent = 0;
  pid_t tracer = 0;
  bool is_stopped = false;
};

std::string read_command(pid_t pid);
ProcessCounts read_counts(pid_t pid);
// How far its anonymous and shared bytes exceed its fair share of them; 0 if that cannot be read.
// It walks the page tables.
uint64_t bytes_counted_twice(pid_t pid);
uint64_t count_seccomp_filters(pid_t thread);
bool is_in_strict_seccomp_mode(pid_t thread);
// From the pager's own namespace inward.
std::vector<pid_t> pids_in_namespaces(pid_t pid);
// The process that a pidfd names, or 0.
pid_t pid_of(int pidfd);
// Both are false if it cannot be told.
bool share_memory(pid_t one, pid_t other);
bool have_different_memory(pid_t one, pid_t other);

struct MemoryArea {
  bool has_flag(const char* flag) const { return flags.find(flag) != std::string::npos; }
  bool is_watched() const { return has_flag("um"); }
  bool is_wiped_on_fork() const { return has_flag("wf"); }
  bool is_left_out_of_fork() const { return has_flag("dc"); }

  uint64_t start = 0;
  uint64_t end = 0;
  std::string permissions;
  uint64_t offset = 0;
  std::string name;  // its file's path, or the kernel's label
  bool is_anonymous = false;
  uint64_t anonymous_bytes = 0;
  std::string flags;
};

std::vector<MemoryArea> read_areas(pid_t pid);
// Quicker, and without `anonymous_bytes` and `flags`.
std::vector<MemoryArea> list_areas(pid_t pid);
// Those that overlap the range, and are private, read-only code from a file. It throws if this
// process has no descriptor left.
std::vector<MemoryArea> code_areas_in(pid_t pid, uint64_t start, uint64_t end);
// Those that overlap the range and have no file, with their bounds alone.
std::vector<MemoryArea> anonymous_areas_in(pid_t pid, uint64_t start, uint64_t end);
// Gives an anonymous area the bounds that it has grown to. False if it has shrunk or gone. Before
// Linux 6.11 it is taken to be as it was.
bool refresh_area(MemoryArea& area, pid_t pid);

}  // namespace mpager

// What /proc says about another process's memory. A process that is gone has none.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <mutex>
#include <string>
#include <vector>

#include "common/base/unique_fd.hpp"

namespace mpager {

std::string proc_path(pid_t pid, const char* name);

struct ProcessCounts {
  std::string command;
  uint64_t anonymous_bytes = 0;
  uint64_t shared_bytes = 0;
  uint64_t threads = 0;
  pid_t parent = 0;
  bool has_lost_main_thread = false;
};

// A process that shares its parent's memory, as after vfork, counts none.
ProcessCounts read_counts(pid_t pid);

struct MemoryArea {
  bool has_flag(const char* flag) const { return flags.find(flag) != std::string::npos; }
  bool is_watched() const { return has_flag("um"); }
  bool is_wiped_on_fork() const { return has_flag("wf"); }
  bool is_left_out_of_fork() const { return has_flag("dc"); }

  uint64_t start = 0;
  uint64_t end = 0;
  std::string permissions;
  bool is_anonymous = false;
  // Only in a detailed listing.
  uint64_t anonymous_bytes = 0;
  std::string flags;
};

enum class Listing { kBrief, kDetailed };

std::vector<MemoryArea> read_areas(pid_t pid, Listing listing);

// A detailed listing that is kept open, and so stays readable when the process stops being
// dumpable.
class MemoryMap {
 public:
  explicit MemoryMap(pid_t pid);
  // For a file from the process itself. Anything but such a listing gives no areas.
  explicit MemoryMap(UniqueFd file);

  std::vector<MemoryArea> read();

 private:
  UniqueFd file_;
  std::mutex mutex_;
};

}  // namespace mpager

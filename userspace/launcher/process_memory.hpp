// What /proc says about another process's memory. A process that is gone has none.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <string>
#include <vector>

namespace mpager {

std::string proc_path(pid_t pid, const char* name);

struct ProcessCounts {
  std::string command;
  uint64_t anonymous_bytes = 0;
  uint64_t shared_bytes = 0;
  uint64_t threads = 0;
};

// A process that shares its parent's memory, as after vfork, counts none.
ProcessCounts read_counts(pid_t pid);

struct MemoryArea {
  bool has_flag(const char* flag) const { return flags.find(flag) != std::string::npos; }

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

}  // namespace mpager

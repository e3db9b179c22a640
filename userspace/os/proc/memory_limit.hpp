#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <string_view>
#include <vector>

namespace mpager {

struct LimitedCgroup {
  std::filesystem::path name;
  std::filesystem::path folder;
  uint64_t limit;
  bool is_first_version;
};

// Those that have a limit, of a process's cgroup and those above it. `root` stands for /, and pid 0
// for this process.
std::vector<LimitedCgroup> limited_cgroups(const std::filesystem::path& root, pid_t pid);
// The tightest of their limits, or the machine's RAM if that is less.
uint64_t memory_limit(const std::filesystem::path& root = "/", pid_t pid = 0);

// A size, a share of the limit such as "50%", or "auto". Throws InputError.
uint64_t parse_budget(std::string_view text, uint64_t limit = memory_limit());

}  // namespace mpager

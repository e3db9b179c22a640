#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <span>

namespace mpager {

struct RamChange {
  pid_t pid;
  int64_t bytes;  // negative for what it gives back
};

// Throws an Error that names the machine or the cgroup whose RAM these would together exceed.
// Cached files count as free. `root` stands for /.
void check_ram_suffices(std::span<const RamChange> changes,
                        const std::filesystem::path& root = "/");

}  // namespace mpager

// On some kernels, UFFDIO_MOVE races with the kernel's own swap and can crash the kernel.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>

namespace mpager {

// Empty if moving pages is safe here, and otherwise the reason and the ways out.
std::string swap_hazard();

// `release` is as `uname -r` prints it.
bool moves_race_with_swap(std::string_view release);

// `membership` is the text of /proc/PID/cgroup, and `root` is where cgroup v2 is mounted.
bool cgroup_forbids_swap(std::string_view membership, const std::filesystem::path& root);

}  // namespace mpager

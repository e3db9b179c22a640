#pragma once

#include <cstdint>
#include <filesystem>
#include <string_view>

namespace mpager {

// The tightest limit on this process's cgroup and those above it, or the machine's RAM if that is
// less. `root` stands for /.
uint64_t memory_limit(const std::filesystem::path& root = "/");

// A size, a share of the limit such as "50%", or "auto". Throws InputError.
uint64_t parse_budget(std::string_view text, uint64_t limit = memory_limit());

}  // namespace mpager

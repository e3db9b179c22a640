#include "userspace/control/free_ram.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/memory_limit.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

using Path = std::filesystem::path;
// By the name of whatever sets the limit.
using FreeBytes = std::map<std::string, int64_t>;

// The number that follows a key at the start of a line.
std::optional<int64_t> number_after(const Path& file, const std::string& key) {
  const std::string text = "\n" + read_text(file);
  const size_t place = text.find("\n" + key);
  return place == std::string::npos
             ? std::nullopt
             : std::optional(std::strtoll(&text[place + 1 + key.size()], nullptr, 10));
}

int64_t free_bytes_in(const LimitedCgroup& group) {
  const bool is_old = group.is_first_version;
  int64_t used =
      number_after(group.folder / (is_old ? "memory.usage_in_bytes" : "memory.current"), "")
          .value_or(0);
  for (const std::string cache : {"active_file", "inactive_file"}) {
    used -=
        number_after(group.folder / "memory.stat", (is_old ? "total_" : "") + cache).value_or(0);
  }
  const auto limit = static_cast<int64_t>(group.limit);
  return limit - std::clamp<int64_t>(used, 0, limit);
}

FreeBytes free_bytes_for(pid_t pid, const Path& root) {
  FreeBytes free;
  if (const auto kibibytes = number_after(root / "proc/meminfo", "MemAvailable:")) {
    free["the machine"] = *kibibytes * static_cast<int64_t>(kKiB);
  }
  for (const LimitedCgroup& group : limited_cgroups(root, pid)) {
    free["the cgroup " + printable(group.name.string())] = free_bytes_in(group);
  }
  return free;
}

}  // namespace

void check_ram_suffices(std::span<const RamChange> changes, const Path& root) {
  FreeBytes free;
  std::map<std::string, int64_t> needed;
  for (const auto [pid, bytes] : changes) {
    for (const auto& [limiter, free_bytes] : free_bytes_for(pid, root)) {
      free[limiter] = free_bytes;
      needed[limiter] += bytes;
    }
  }
  for (const auto& [limiter, bytes] : needed) {
    if (bytes > free[limiter]) {
      throw Error(fmt::format("the pages that are out need {} more of RAM, and {} has {} free",
                              format_size(bytes), limiter, format_size(free[limiter])));
    }
  }
}

}  // namespace mpager

#include "userspace/control/free_ram.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <optional>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

using Path = std::filesystem::path;
// By the name of whatever sets the limit.
using FreeBytes = std::map<std::string, int64_t>;

struct CgroupVersion {
  const char* mark;  // what comes before the path in /proc/PID/cgroup
  const char* mount;
  std::vector<const char*> limits;
  const char* usage;
  std::vector<const char*> cache_keys;
};

std::optional<int64_t> first_number_in(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  return parse_number<int64_t>(text.substr(0, text.find_first_of(" \n")));
}

// The rest of the line that has the mark.
std::string text_after(const Path& file, const std::string& mark) {
  const std::string text = "\n" + read_text(file);
  const size_t place = text.find(mark);
  const size_t start = place + mark.size();
  return place == std::string::npos ? "" : text.substr(start, text.find('\n', start) - start);
}

std::optional<int64_t> free_bytes_in(const Path& group, const CgroupVersion& version) {
  std::optional<int64_t> limit;
  for (const char* file : version.limits) {
    if (const auto bytes = first_number_in(read_text(group / file))) {
      limit = std::min(*bytes, limit.value_or(*bytes));
    }
  }
  int64_t used = first_number_in(read_text(group / version.usage)).value_or(0);
  for (const char* key : version.cache_keys) {
    used -= first_number_in(text_after(group / "memory.stat", key)).value_or(0);
  }
  return limit ? std::optional(*limit - std::clamp<int64_t>(used, 0, *limit)) : std::nullopt;
}

FreeBytes free_bytes_for(pid_t pid, const Path& root) {
  static const std::array<CgroupVersion, 2> versions{
      {{"\n0::",
        "sys/fs/cgroup",
        {"memory.max", "memory.high"},
        "memory.current",
        {"\nactive_file", "\ninactive_file"}},
       {":memory:",
        "sys/fs/cgroup/memory",
        {"memory.limit_in_bytes"},
        "memory.usage_in_bytes",
        {"\ntotal_active_file", "\ntotal_inactive_file"}}}};
  FreeBytes free;
  if (const auto kibibytes = first_number_in(text_after(root / "proc/meminfo", "MemAvailable:"))) {
    free["the machine"] = *kibibytes * static_cast<int64_t>(kKiB);
  }
  for (const CgroupVersion& version : versions) {
    Path group = "/";
    for (const Path& name :
         Path(text_after(root / "proc" / std::to_string(pid) / "cgroup", version.mark))) {
      group /= name;
      if (const auto bytes = free_bytes_in(root / version.mount / group.relative_path(), version)) {
        free["the cgroup " + printable(group.string())] = *bytes;
      }
    }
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

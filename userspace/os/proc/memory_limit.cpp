#include "userspace/os/proc/memory_limit.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {

std::vector<LimitedCgroup> limited_cgroups(const std::filesystem::path& root, pid_t pid) {
  std::vector<LimitedCgroup> groups;
  const std::string list =
      read_text(root / "proc" / (pid != 0 ? std::to_string(pid) : "self") / "cgroup");
  // As in "0::/a/b", or in version 1 "4:memory:/a/b". A container may see only the top of the path.
  for (const std::string& line : split(list, '\n')) {
    const size_t path_at = line.find(":/");
    const bool is_first_version =
        line.find(":memory:/") == path_at - std::string_view(":memory").size();
    if (path_at == std::string::npos || !(is_first_version || line.starts_with("0::"))) {
      continue;
    }
    const auto mount = root / (is_first_version ? "sys/fs/cgroup/memory" : "sys/fs/cgroup");
    std::filesystem::path name;
    for (const auto& part : std::filesystem::path(line.substr(path_at + 1))) {
      name /= part;
      LimitedCgroup group{name, mount / name.relative_path(), UINT64_MAX, is_first_version};
      for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
        const std::string text = read_text(group.folder / file);
        group.limit =
            std::min(group.limit,
                     parse_number<uint64_t>(text.substr(0, text.find('\n'))).value_or(UINT64_MAX));
      }
      if (group.limit != UINT64_MAX) {
        groups.push_back(std::move(group));
      }
    }
  }
  return groups;
}

uint64_t memory_limit(const std::filesystem::path& root, pid_t pid) {
  uint64_t limit = ::sysconf(_SC_PHYS_PAGES) * kPageBytes;
  for (const LimitedCgroup& group : limited_cgroups(root, pid)) {
    limit = std::min(limit, group.limit);
  }
  return limit;
}

uint64_t parse_budget(std::string_view text, uint64_t limit) {
  // The limit also covers what no budget does: code, cached files and the kernel's page tables.
  if (text == "auto") {
    return limit - std::min(limit / 2, std::max(limit / 8, 16 * kMiB));
  }
  if (!text.ends_with('%')) {
    return parse_size(text);
  }
  const double percent = parse_number<double>(text.substr(0, text.size() - 1)).value_or(0);
  if (!(percent > 0 && percent <= 100)) {
    throw InputError(fmt::format(
        "'{}' is not a share of the memory; write it like 50%, from above 0 to 100", text));
  }
  return static_cast<uint64_t>(static_cast<double>(limit) * percent / 100);
}

}  // namespace mpager

#include "userspace/os/proc/memory_limit.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {

uint64_t memory_limit(const std::filesystem::path& root) {
  uint64_t limit = ::sysconf(_SC_PHYS_PAGES) * kPageBytes;
  // As in "0::/a/b", or in version 1 "4:memory:/a/b". A container may see only the top of the path.
  for (const std::string& line : split(read_text(root / "proc/self/cgroup"), '\n')) {
    const size_t path_at = line.find(":/");
    const bool is_first_version =
        line.find(":memory:/") == path_at - std::string_view(":memory").size();
    if (path_at == std::string::npos || !(is_first_version || line.starts_with("0::"))) {
      continue;
    }
    std::filesystem::path group =
        root / (is_first_version ? "sys/fs/cgroup/memory" : "sys/fs/cgroup");
    for (const std::string& name : split(line.substr(path_at + 1), '/')) {
      group /= name;
      for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
        const std::string text = read_text(group / file);
        limit = std::min(limit,
                         parse_number<uint64_t>(text.substr(0, text.find('\n'))).value_or(limit));
      }
    }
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

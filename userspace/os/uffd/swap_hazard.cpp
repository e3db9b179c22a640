#include "userspace/os/uffd/swap_hazard.hpp"

#include <sys/sysinfo.h>
#include <sys/utsname.h>

#include <algorithm>
#include <array>
#include <cstdlib>

#include "common/base/text.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

using Version = std::array<unsigned, 3>;

// Distributions backport fixes without changing the version, so the user may know better.
constexpr const char* kFixedVariable = "MPAGER_KERNEL_HAS_SWAP_FIXES";

// A missing number is 0, as in Debian's "6.16-amd64".
Version version_of(std::string_view release) {
  const auto numbers = split(release.substr(0, release.find_first_not_of("0123456789.")), '.');
  Version version{};
  for (size_t place = 0; place < std::min(numbers.size(), version.size()); ++place) {
    version[place] = parse_number<unsigned>(numbers[place]).value_or(0);
  }
  return version;
}

// Ubuntu's third number is always 0. A build number follows, and each flavour counts its own.
bool is_fixed_ubuntu(std::string_view release) {
  const auto parts = split(release, '-');
  return parts.size() == 3 && parts[0] == "6.14.0" && parts[2] == "generic" &&
         parse_number<unsigned>(parts[1]).value_or(0) >= 34;
}

bool swap_is_on() {
  struct sysinfo system {};
  return ::sysinfo(&system) != 0 || system.totalswap > 0;
}

}  // namespace

// CVE-2025-21984 was fixed in 6.12.20 and 6.13.8, but left the race that is CVE-2025-38242.
bool moves_race_with_swap(std::string_view release) {
  const Version version = version_of(release);
  const auto is_within = [&](Version first, Version fixed) {
    return first <= version && version < fixed;
  };
  return (is_within({6, 8, 0}, {6, 12, 37}) || is_within({6, 13, 0}, {6, 15, 5})) &&
         !is_fixed_ubuntu(release);
}

bool cgroup_forbids_swap(std::string_view membership, const std::filesystem::path& root) {
  for (const std::string& line : split(membership, '\n')) {
    // A path that starts with ".." leaves the cgroup namespace, whose root is then no ancestor.
    if (!line.starts_with("0::/") || line.starts_with("0::/..")) {
      continue;
    }
    std::filesystem::path group = root;
    for (const std::string& name : split(line.substr(3), '/')) {
      group /= name;
      if (read_text(group / "memory.swap.max") == "0\n") {
        return true;
      }
    }
  }
  return false;
}

std::string swap_hazard() {
  utsname system{};
  ::uname(&system);
  if (!moves_race_with_swap(system.release) || !swap_is_on() ||
      cgroup_forbids_swap(read_text("/proc/self/cgroup"), "/sys/fs/cgroup") ||
      std::string_view(or_empty(::secure_getenv(kFixedVariable))) == "1") {
    return {};
  }
  return std::string("swap is on, and this kernel (") + system.release +
         ") can crash when userfaultfd moves a page that is being swapped (CVE-2025-21984, "
         "CVE-2025-38242); start the command with `systemd-run --scope -p MemorySwapMax=0`, turn "
         "swap off, upgrade to Linux 6.15.5 or later (or a 6.12 from 6.12.37), or set " +
         kFixedVariable + "=1 if your distribution has fixed both";
}

}  // namespace mpager

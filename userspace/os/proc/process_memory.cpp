#include "userspace/os/proc/process_memory.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>
#include <utility>

#include "common/base/size.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager {
namespace {

// Asks /proc/PID/maps for the mapping at an address. Headers before Linux 6.11 lack it.
struct AreaQuery {
  uint64_t size;
  uint64_t flags;
  uint64_t address;
  uint64_t start;
  uint64_t end;
  uint64_t access;
  uint64_t page_bytes;
  uint64_t offset;
  uint64_t inode;
  uint64_t device_and_names[4];
};

constexpr unsigned long kAreaQueryIoctl = _IOWR('f', 17, AreaQuery);
constexpr uint64_t kOrNextArea = 0x10;

// What follows the key in a file of "Key: value" lines, up to the end of the file.
const char* value_in(const std::string& text, std::string_view key) {
  const size_t place = text.find("\n" + std::string(key) + ":");
  return place == std::string::npos ? "" : &text[place + key.size() + 2];
}

int64_t number_in(const std::string& text, std::string_view key) {
  return std::strtoll(value_in(text, key), nullptr, 10);
}

MemoryArea parse_area(const std::string& line) {
  MemoryArea area;
  char dash = 0;
  std::string skipped;
  std::string name;
  std::istringstream(line) >> std::hex >> area.start >> dash >> area.end >> area.permissions >>
      skipped >> skipped >> skipped >> name;
  area.is_anonymous = name.empty() || name == "[heap]" || name.starts_with("[anon:");
  return area;
}

}  // namespace

std::string read_command(pid_t pid) {
  const std::string line = read_text(proc_path(pid, "comm"));
  return line.substr(0, line.find('\n'));
}

ProcessCounts read_counts(pid_t pid) {
  const std::string status = read_text(proc_path(pid, "status"));
  const std::string_view state = value_in(status, "State");
  return {.anonymous_bytes = number_in(status, "RssAnon") * kKiB,
          .shared_bytes = number_in(status, "RssShmem") * kKiB,
          .pinned_bytes = number_in(status, "VmPin") * kKiB,
          .parent = static_cast<pid_t>(number_in(status, "PPid")),
          .tracer = static_cast<pid_t>(number_in(status, "TracerPid")),
          .is_stopped = state.starts_with("\tT") || state.starts_with("\tt")};
}

uint64_t bytes_counted_twice(pid_t pid) {
  const std::string sums = read_text(proc_path(pid, "smaps_rollup"));
  const int64_t shared =
      sums.empty() ? 0 : number_in(read_text(proc_path(pid, "status")), "RssShmem");
  return kKiB * (number_in(sums, "Anonymous") - number_in(sums, "Pss_Anon") +
                 std::max<int64_t>(0, shared - number_in(sums, "Pss_Shmem")));
}

uint64_t count_seccomp_filters(pid_t thread) {
  return number_in(read_text(proc_path(thread, "status")), "Seccomp_filters");
}

std::vector<pid_t> pids_in_namespaces(pid_t pid) {
  std::istringstream numbers(value_in(read_text(proc_path(pid, "status")), "NSpid"));
  return {std::istream_iterator<pid_t>(numbers), {}};
}

pid_t pid_of(int pidfd) {
  const std::string details = read_text("/proc/self/fdinfo/" + std::to_string(pidfd));
  return std::max(0, static_cast<pid_t>(number_in(details, "Pid")));
}

bool share_memory(pid_t one, pid_t other) {
  return ::syscall(SYS_kcmp, one, other, KCMP_VM, 0, 0) == 0;
}

bool have_different_memory(pid_t one, pid_t other) {
  return ::syscall(SYS_kcmp, one, other, KCMP_VM, 0, 0) > 0;
}

std::vector<MemoryArea> read_areas(pid_t pid) {
  std::ifstream file(proc_path(pid, "smaps"));
  std::vector<MemoryArea> areas;
  for (std::string line; std::getline(file, line);) {
    // The details have capitals, and addresses do not.
    if (line[0] < 'A' || line[0] > 'Z') {
      areas.push_back(parse_area(line));
    } else if (line.starts_with("VmFlags:") && !areas.empty()) {
      areas.back().flags = line.substr(line.find(':') + 1);
    } else if (line.starts_with("Anonymous:") && !areas.empty()) {
      areas.back().anonymous_bytes = kKiB * std::strtoull(&line[line.find(':') + 1], nullptr, 10);
    }
  }
  return areas;
}

std::vector<MemoryArea> anonymous_areas_in(pid_t pid, uint64_t start, uint64_t end) {
  const UniqueFd maps(::open(proc_path(pid, "maps").c_str(), O_RDONLY | O_CLOEXEC));
  std::vector<MemoryArea> areas;
  for (uint64_t address = start; address < end;) {
    AreaQuery found{.size = sizeof found, .flags = kOrNextArea, .address = address};
    if (::ioctl(maps.get(), kAreaQueryIoctl, &found) != 0) {
      areas = errno == ENOTTY ? read_areas(pid) : areas;
      break;
    }
    areas.push_back(
        {.start = found.start, .end = address = found.end, .is_anonymous = found.inode == 0});
  }
  std::erase_if(areas, [&](const MemoryArea& area) {
    return !area.is_anonymous || area.end <= start || area.start >= end;
  });
  return areas;
}

bool refresh_area(MemoryArea& area, pid_t pid) {
  const UniqueFd maps(::open(proc_path(pid, "maps").c_str(), O_RDONLY | O_CLOEXEC));
  AreaQuery now{.size = sizeof now, .address = area.start};
  if (::ioctl(maps.get(), kAreaQueryIoctl, &now) != 0) {
    return errno != ENOENT;
  }
  area.start = now.start;
  return std::exchange(area.end, now.end) <= now.end && now.inode == 0;
}

}  // namespace mpager

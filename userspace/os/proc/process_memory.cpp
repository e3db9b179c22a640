#include "userspace/os/proc/process_memory.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <climits>
#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>
#include <utility>

#include "common/base/error.hpp"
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
  uint64_t device;
  uint32_t name_bytes;
  uint32_t build_id_bytes;
  char* name;
  char* build_id;
};

constexpr unsigned long kAreaQueryIoctl = _IOWR('f', 17, AreaQuery);
constexpr uint64_t kOrNextArea = 0x10;
constexpr uint64_t kOnlyCodeOfFiles = 0x24;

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
  char* rest = nullptr;
  area.start = std::strtoull(line.c_str(), &rest, 16);
  area.end = std::strtoull(rest + 1, &rest, 16);
  area.permissions.assign(rest + 1, 4);
  area.offset = std::strtoull(rest + 5, &rest, 16);
  area.name = line.substr(std::min(line.size(), line.find_first_of("/[")));
  area.is_anonymous = area.name.empty() || area.name == "[heap]" || area.name.starts_with("[anon:");
  return area;
}

std::vector<MemoryArea> parse_areas(const std::string& path) {
  std::ifstream file(path);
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

// Those in the range that have the access that `flags` asks for, or before Linux 6.11 all there
// are.
std::vector<MemoryArea> query_areas(pid_t pid, uint64_t start, uint64_t end, uint64_t flags) {
  const UniqueFd maps(::open(proc_path(pid, "maps").c_str(), O_RDONLY | O_CLOEXEC));
  std::vector<MemoryArea> areas;
  if (!maps && errno == EMFILE && flags == kOnlyCodeOfFiles) {
    throw_errno("cannot look for a program's code");
  }
  std::array<char, PATH_MAX> name;
  for (uint64_t address = start; address < end; address = areas.back().end) {
    AreaQuery found{.size = sizeof found,
                    .flags = kOrNextArea | flags,
                    .address = address,
                    .name_bytes = sizeof name,
                    .name = name.data()};
    if (::ioctl(maps.get(), kAreaQueryIoctl, &found) != 0) {
      areas = errno == ENOTTY ? list_areas(pid) : areas;
      break;
    }
    const auto letter = [&](int bit) { return "---prwxs"[bit + 4 * (found.access >> bit & 1)]; };
    areas.push_back({.start = found.start,
                     .end = found.end,
                     .permissions = {letter(0), letter(1), letter(2), letter(3)},
                     .offset = found.offset,
                     .name = found.name_bytes > 0 ? name.data() : "",
                     .is_anonymous = found.inode == 0});
  }
  std::erase_if(areas,
                [&](const MemoryArea& area) { return area.end <= start || area.start >= end; });
  return areas;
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

bool is_in_strict_seccomp_mode(pid_t thread) {
  return number_in(read_text(proc_path(thread, "status")), "Seccomp") == 1;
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

std::vector<MemoryArea> read_areas(pid_t pid) { return parse_areas(proc_path(pid, "smaps")); }
std::vector<MemoryArea> list_areas(pid_t pid) { return parse_areas(proc_path(pid, "maps")); }

std::vector<MemoryArea> code_areas_in(pid_t pid, uint64_t start, uint64_t end) {
  std::vector<MemoryArea> areas = query_areas(pid, start, end, kOnlyCodeOfFiles);
  std::erase_if(areas, [](const MemoryArea& area) {
    return area.permissions != "r-xp" || !area.name.starts_with('/');
  });
  return areas;
}

std::vector<MemoryArea> anonymous_areas_in(pid_t pid, uint64_t start, uint64_t end) {
  std::vector<MemoryArea> areas = query_areas(pid, start, end, 0);
  std::erase_if(areas, [](const MemoryArea& area) { return !area.is_anonymous; });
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

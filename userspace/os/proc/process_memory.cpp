#include "userspace/os/proc/process_memory.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <iterator>
#include <sstream>
#include <utility>

#include "common/system/unique_fd.hpp"
#include "userspace/os/uffd/kernel_abi.hpp"

namespace mpager {
namespace {

constexpr uint64_t kKilobyte = 1024;

void take_number(const std::string& line, std::string_view key, uint64_t unit, uint64_t& number) {
  if (line.starts_with(key)) {
    number = unit * std::strtoull(line.c_str() + key.size(), nullptr, 10);
  }
}

uint64_t read_number(const std::string& path, std::string_view key) {
  uint64_t number = 0;
  std::ifstream file(path);
  for (std::string line; std::getline(file, line);) {
    take_number(line, key, 1, number);
  }
  return number;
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

std::vector<MemoryArea> parse_areas(std::istream& file) {
  std::vector<MemoryArea> areas;
  for (std::string line; std::getline(file, line);) {
    // The details have capitals, and addresses do not.
    if (line[0] < 'A' || line[0] > 'Z') {
      areas.push_back(parse_area(line));
    } else if (line.starts_with("VmFlags:") && !areas.empty()) {
      areas.back().flags = line.substr(line.find(':') + 1);
    } else if (!areas.empty()) {
      take_number(line, "Anonymous:", kKilobyte, areas.back().anonymous_bytes);
    }
  }
  return areas;
}

}  // namespace

std::string proc_path(pid_t pid, const char* name) {
  return "/proc/" + std::to_string(pid) + "/" + name;
}

ProcessCounts read_counts(pid_t pid) {
  ProcessCounts counts;
  uint64_t parent = 0;
  uint64_t tracer = 0;
  std::getline(std::ifstream(proc_path(pid, "comm")), counts.command);
  std::ifstream status(proc_path(pid, "status"));
  for (std::string line; std::getline(status, line);) {
    take_number(line, "RssAnon:", kKilobyte, counts.anonymous_bytes);
    take_number(line, "RssShmem:", kKilobyte, counts.shared_bytes);
    take_number(line, "VmPin:", kKilobyte, counts.pinned_bytes);
    take_number(line, "PPid:", 1, parent);
    take_number(line, "TracerPid:", 1, tracer);
    counts.is_stopped |= line.starts_with("State:\tT") || line.starts_with("State:\tt");
  }
  counts.parent = static_cast<pid_t>(parent);
  counts.tracer = static_cast<pid_t>(tracer);
  return counts;
}

uint64_t count_seccomp_filters(pid_t thread) {
  return read_number(proc_path(thread, "status"), "Seccomp_filters:");
}

std::vector<pid_t> pids_in_namespaces(pid_t pid) {
  std::ifstream status(proc_path(pid, "status"));
  for (std::string line; std::getline(status, line);) {
    if (line.starts_with("NSpid:")) {
      std::istringstream numbers(line.substr(line.find(':') + 1));
      return {std::istream_iterator<pid_t>(numbers), {}};
    }
  }
  return {};
}

pid_t pid_of(int pidfd) {
  const std::string path = "/proc/self/fdinfo/" + std::to_string(pidfd);
  return std::max(0, static_cast<pid_t>(read_number(path, "Pid:")));
}

bool share_memory(pid_t one, pid_t other) {
  return ::syscall(SYS_kcmp, one, other, KCMP_VM, 0, 0) == 0;
}

bool have_different_memory(pid_t one, pid_t other) {
  return ::syscall(SYS_kcmp, one, other, KCMP_VM, 0, 0) > 0;
}

std::vector<MemoryArea> read_areas(pid_t pid) {
  std::ifstream file(proc_path(pid, "smaps"));
  return parse_areas(file);
}

bool bring_up_to_date(MemoryArea& area, pid_t pid) {
  const UniqueFd maps(::open(proc_path(pid, "maps").c_str(), O_RDONLY | O_CLOEXEC));
  kernel::AreaQuery now{.size = sizeof now, .address = area.start};
  if (::ioctl(maps.get(), kernel::kAreaQueryIoctl, &now) != 0) {
    return errno != ENOENT;
  }
  area.start = now.start;
  return std::exchange(area.end, now.end) <= now.end && now.inode == 0;
}

}  // namespace mpager

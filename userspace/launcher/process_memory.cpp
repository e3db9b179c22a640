#include "userspace/launcher/process_memory.hpp"

#include <linux/kcmp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <fstream>
#include <sstream>

namespace mpager {
namespace {

constexpr uint64_t kKilobyte = 1024;

void take_number(const std::string& line, std::string_view key, uint64_t unit, uint64_t& number) {
  if (line.starts_with(key)) {
    number = unit * std::strtoull(line.c_str() + key.size(), nullptr, 10);
  }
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

std::string proc_path(pid_t pid, const char* name) {
  return "/proc/" + std::to_string(pid) + "/" + name;
}

ProcessCounts read_counts(pid_t pid) {
  ProcessCounts counts;
  std::getline(std::ifstream(proc_path(pid, "comm")), counts.command);
  uint64_t parent = 0;
  std::ifstream status(proc_path(pid, "status"));
  for (std::string line; std::getline(status, line);) {
    take_number(line, "RssAnon:", kKilobyte, counts.anonymous_bytes);
    take_number(line, "RssShmem:", kKilobyte, counts.shared_bytes);
    take_number(line, "Threads:", 1, counts.threads);
    take_number(line, "PPid:", 1, parent);
  }
  if (::syscall(SYS_kcmp, pid, parent, KCMP_VM, 0, 0) == 0) {
    counts.anonymous_bytes = 0;
    counts.shared_bytes = 0;
  }
  return counts;
}

std::vector<MemoryArea> read_areas(pid_t pid, Listing listing) {
  std::vector<MemoryArea> areas;
  std::ifstream file(proc_path(pid, listing == Listing::kDetailed ? "smaps" : "maps"));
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

}  // namespace mpager

#include "userspace/uffd/process_memory.hpp"

#include <fcntl.h>
#include <linux/kcmp.h>
#include <linux/magic.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <filesystem>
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
  std::getline(std::ifstream(proc_path(pid, "comm")), counts.command);
  uint64_t parent = 0;
  std::ifstream status(proc_path(pid, "status"));
  for (std::string line; std::getline(status, line);) {
    take_number(line, "RssAnon:", kKilobyte, counts.anonymous_bytes);
    take_number(line, "RssShmem:", kKilobyte, counts.shared_bytes);
    take_number(line, "Threads:", 1, counts.threads);
    counts.has_lost_main_thread |= line.starts_with("State:\tZ");
    take_number(line, "PPid:", 1, parent);
  }
  counts.parent = static_cast<pid_t>(parent);
  if (::syscall(SYS_kcmp, pid, parent, KCMP_VM, 0, 0) == 0) {
    counts.anonymous_bytes = 0;
    counts.shared_bytes = 0;
  }
  return counts;
}

std::vector<MemoryArea> read_areas(pid_t pid, Listing listing) {
  std::ifstream file(proc_path(pid, listing == Listing::kDetailed ? "smaps" : "maps"));
  return parse_areas(file);
}

MemoryMap::MemoryMap(pid_t pid)
    : file_(::open(proc_path(pid, "smaps").c_str(), O_RDONLY | O_CLOEXEC)) {}

MemoryMap::MemoryMap(UniqueFd file) {
  std::error_code unnamed;
  const auto path =
      std::filesystem::read_symlink("/proc/self/fd/" + std::to_string(file.get()), unnamed);
  if (struct statfs system{}; path.filename() == "smaps" && ::fstatfs(file.get(), &system) == 0 &&
                              system.f_type == PROC_SUPER_MAGIC) {
    file_ = std::move(file);
  }
}

std::vector<MemoryArea> MemoryMap::read() {
  const std::lock_guard lock(mutex_);
  std::stringstream text;
  std::array<char, 4096> part;
  for (off_t offset = 0, bytes = 0;
       (bytes = ::pread(file_.get(), part.data(), part.size(), offset)) > 0; offset += bytes) {
    text.write(part.data(), bytes);
  }
  return parse_areas(text);
}

}  // namespace mpager

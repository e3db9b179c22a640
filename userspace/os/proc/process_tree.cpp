#include "userspace/os/proc/process_tree.hpp"

#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <map>
#include <sstream>
#include <string>

#include "common/base/text.hpp"

namespace mpager {
namespace {

namespace fs = std::filesystem;

template <typename Visit>
void for_each_entry(const fs::path& folder, Visit visit) {
  std::error_code error;
  for (fs::directory_iterator entry(folder, error); !error && entry != fs::end(entry);
       entry.increment(error)) {
    visit(entry->path());
  }
}

void add_listed_children(pid_t parent, std::vector<pid_t>& pids) {
  for_each_entry("/proc/" + std::to_string(parent) + "/task", [&](const fs::path& thread) {
    std::ifstream list(thread / "children");
    for (pid_t child = 0; list >> child;) {
      pids.push_back(child);
    }
  });
}

// For kernels that do not list children.
std::multimap<pid_t, pid_t> scan_parents() {
  std::multimap<pid_t, pid_t> children;
  for_each_entry("/proc", [&](const fs::path& process) {
    const pid_t pid = parse_number<pid_t>(process.filename().native()).value_or(0);
    std::string line;
    if (pid > 0 && std::getline(std::ifstream(process / "stat"), line)) {
      std::istringstream after_name(line.substr(line.rfind(')') + 1));
      char state = 0;
      if (pid_t parent = 0; after_name >> state >> parent) {
        children.emplace(parent, pid);
      }
    }
  });
  return children;
}

std::vector<pid_t> list_below(pid_t root, size_t most_parents) {
  const bool is_listed = ::access("/proc/thread-self/children", R_OK) == 0;
  const auto scanned = is_listed ? std::multimap<pid_t, pid_t>() : scan_parents();
  std::vector<pid_t> pids{root};
  for (size_t next = 0; next < std::min(pids.size(), most_parents); ++next) {
    if (is_listed) {
      add_listed_children(pids[next], pids);
    }
    for (auto [child, end] = scanned.equal_range(pids[next]); child != end; ++child) {
      pids.push_back(child->second);
    }
  }
  pids.erase(pids.begin());
  return pids;
}

}  // namespace

std::vector<pid_t> descendants_of(pid_t root) { return list_below(root, SIZE_MAX); }
std::vector<pid_t> children_of(pid_t parent) { return list_below(parent, 1); }

}  // namespace mpager

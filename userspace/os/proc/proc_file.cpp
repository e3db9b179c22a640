#include "userspace/os/proc/proc_file.hpp"

#include <filesystem>
#include <fstream>
#include <sstream>

#include "common/base/text.hpp"

namespace mpager {

std::string proc_path(pid_t pid, const char* name) {
  return "/proc/" + std::to_string(pid) + "/" + name;
}

std::string thread_path(pid_t process, pid_t thread, const char* name) {
  return proc_path(process, "task/") + std::to_string(thread) + "/" + name;
}

std::string read_text(const std::string& path) {
  std::string text;
  std::getline(std::ifstream(path), text, '\0');
  return text;
}

std::vector<int> numbered_entries(const std::string& folder) {
  std::vector<int> numbers;
  std::error_code gone;
  for (std::filesystem::directory_iterator entry(folder, gone); !gone && entry != end(entry);
       entry.increment(gone)) {
    if (const auto number = parse_number<int>(entry->path().filename().native())) {
      numbers.push_back(*number);
    }
  }
  return numbers;
}

TaskStat read_stat(pid_t process, pid_t thread) {
  const std::string text = read_text(thread_path(process, thread, "stat"));
  TaskStat stat;
  // The name before these may hold any character.
  std::istringstream(text.substr(text.rfind(')') + 1)) >> stat.state >> stat.parent;
  return stat;
}

}  // namespace mpager

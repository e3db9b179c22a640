#include "userspace/os/proc/proc_file.hpp"

#include <fcntl.h>

#include <array>
#include <charconv>
#include <cstdio>
#include <filesystem>
#include <fstream>

#include "common/base/text.hpp"
#include "common/system/unique_fd.hpp"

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
  std::array<char, 128> text{};
  std::snprintf(text.data(), text.size(), "/proc/%d/task/%d/stat", process, thread);
  const UniqueFd file(::open(text.data(), O_RDONLY | O_CLOEXEC));
  const std::string_view line(text.data(),
                              std::max<ssize_t>(0, ::read(file.get(), text.data(), text.size())));
  // As in "7 (any name) S 1 ...".
  TaskStat stat;
  if (const size_t name_end = line.rfind(')');
      name_end < line.size() && name_end + 4 < line.size()) {
    stat.state = line[name_end + 2];
    std::from_chars(&line[name_end + 4], line.end(), stat.parent);
  }
  return stat;
}

}  // namespace mpager

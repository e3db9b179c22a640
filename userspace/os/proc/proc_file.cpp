#include "userspace/os/proc/proc_file.hpp"

#include <dirent.h>
#include <fcntl.h>

#include <array>
#include <charconv>
#include <cstdio>
#include <fstream>
#include <memory>

#include "common/base/text.hpp"
#include "common/system/unique_fd.hpp"

namespace mpager {
namespace {

using ShortText = std::array<char, 128>;

// The start of a file replaces its path.
std::string_view read_over_path(ShortText& text) {
  const UniqueFd file(::open(text.data(), O_RDONLY | O_CLOEXEC));
  const ssize_t bytes = ::read(file.get(), text.data(), text.size());
  return {text.data(), static_cast<size_t>(std::max<ssize_t>(0, bytes))};
}

}  // namespace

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

// Not with directory_iterator, which ends the process if memory runs out.
std::vector<int> numbered_entries(const std::string& folder) {
  const auto close = [](DIR* open) { ::closedir(open); };
  const std::unique_ptr<DIR, decltype(close)> listing(::opendir(folder.c_str()));
  if (!listing && errno == ENOMEM) {
    throw std::bad_alloc();
  }
  std::vector<int> numbers;
  while (const dirent* entry = listing ? ::readdir(listing.get()) : nullptr) {
    if (const auto number = parse_number<int>(entry->d_name)) {
      numbers.push_back(*number);
    }
  }
  return numbers;
}

TaskStat read_stat(pid_t process, pid_t thread) {
  ShortText text{};
  std::snprintf(text.data(), text.size(), "/proc/%d/task/%d/stat", process, thread);
  const std::string_view line = read_over_path(text);
  // As in "7 (any name) S 1 ...".
  TaskStat stat;
  if (const size_t name_end = line.rfind(')');
      name_end < line.size() && name_end + 4 < line.size()) {
    stat.state = line[name_end + 2];
    std::from_chars(&line[name_end + 4], line.end(), stat.parent);
  }
  return stat;
}

TaskTimes read_schedstat(pid_t thread) {
  ShortText text{};
  std::snprintf(text.data(), text.size(), "/proc/%d/schedstat", thread);
  // As in "CPU_NS WAITING_NS RUNS".
  const std::string_view line = read_over_path(text);
  TaskTimes times;
  std::from_chars(line.begin(), line.end(), times.cpu_ns);
  std::from_chars(line.begin() + (line.rfind(' ') + 1), line.end(), times.runs);
  return times;
}

}  // namespace mpager

#include "userspace/os/proc/process_tree.hpp"

#include <fcntl.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <fstream>
#include <map>
#include <thread>

#include "common/base/timeout.hpp"
#include "common/system/unique_fd.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

constexpr char kOwnChildren[] = "/proc/thread-self/children";

// It allocates nothing. A space follows each number.
template <typename Visit>
void for_each_child(const char* list, Visit visit) {
  const UniqueFd file(::open(list, O_RDONLY | O_CLOEXEC));
  std::array<char, 4096> text;
  pid_t child = 0;
  for (ssize_t bytes = 0; (bytes = ::read(file.get(), text.data(), text.size())) > 0;) {
    for (const char letter : std::string_view(text.data(), bytes)) {
      if (letter != ' ') {
        child = 10 * child + (letter - '0');
      } else if (child > 0) {
        visit(std::exchange(child, 0));
      }
    }
  }
}

std::vector<pid_t> list_below(pid_t root, size_t most_parents, const std::set<pid_t>& left_out) {
  const bool kernel_lists_children = ::access(kOwnChildren, R_OK) == 0;
  std::multimap<pid_t, pid_t> by_parent;
  if (!kernel_lists_children) {
    for (const pid_t pid : numbered_entries("/proc")) {
      by_parent.emplace(read_stat(pid, pid).parent, pid);
    }
  }
  std::vector<pid_t> pids{root};
  const auto add = [&](pid_t child) {
    if (!left_out.contains(child)) {
      pids.push_back(child);
    }
  };
  for (size_t next = 0; next < std::min(pids.size(), most_parents); ++next) {
    const pid_t parent = pids[next];
    for (const pid_t thread : kernel_lists_children ? threads_of(parent) : std::vector<pid_t>()) {
      for_each_child(thread_path(parent, thread, "children").c_str(), add);
    }
    for (auto [child, end] = by_parent.equal_range(parent); child != end; ++child) {
      add(child->second);
    }
  }
  pids.erase(pids.begin());
  return pids;
}

std::vector<pid_t> try_listing_descendants() {
  try {
    return descendants_of(::getpid());
  } catch (const std::bad_alloc&) {
    return {};
  }
}

}  // namespace

std::vector<pid_t> descendants_of(pid_t root, const std::set<pid_t>& left_out) {
  return list_below(root, SIZE_MAX, left_out);
}
std::vector<pid_t> children_of(pid_t parent) { return list_below(parent, 1, {}); }

// A process that sets its title pads it with empty words.
std::vector<std::string> command_line_of(pid_t pid) {
  std::vector<std::string> words;
  std::ifstream file(proc_path(pid, "cmdline"));
  for (std::string word; std::getline(file, word, '\0');) {
    words.push_back(word);
  }
  while (!words.empty() && words.back().empty()) {
    words.pop_back();
  }
  return words;
}

void kill_descendants(pid_t spared) {
  Timeout timeout(std::chrono::seconds(5));
  // A process may fork while the list is made, so it is made again until it is empty.
  for (bool any = true; any && !timeout.has_run_out();) {
    any = false;
    const auto kill = [&](pid_t pid) {
      if (pid != spared) {
        any = true;
        ::kill(pid, SIGKILL);
        ::waitpid(pid, nullptr, WNOHANG | __WALL);
      }
    };
    std::ranges::for_each(try_listing_descendants(), kill);
    // A subreaper inherits the orphans, so this reaches the whole tree even without memory.
    for_each_child(kOwnChildren, kill);
    std::this_thread::sleep_for(std::chrono::milliseconds(any ? 1 : 0));
  }
}

}  // namespace mpager

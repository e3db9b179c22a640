#include "tests/support/process_tree.hpp"

#include <linux/kcmp.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <optional>

#include "common/base/error.hpp"
#include "common/base/size.hpp"

namespace mpager::testing {
namespace {

using namespace std::chrono_literals;

struct Task {
  pid_t pid;
  pid_t parent;
  char state;
  std::string name;
};

std::string proc_file(pid_t pid, const char* name) {
  return read_file("/proc/" + std::to_string(pid) + "/" + name);
}

std::optional<Task> read_task(pid_t pid) {
  // "PID (NAME) STATE PARENT ...", where the name may hold anything.
  const std::string stat = proc_file(pid, "stat");
  const size_t close = stat.rfind(')');
  if (close == std::string::npos) {
    return std::nullopt;
  }
  const size_t name = stat.find('(') + 1;
  return Task{pid, std::stoi(stat.substr(close + 4)), stat[close + 2],
              stat.substr(name, close - name)};
}

std::vector<Task> tree_of(pid_t root) {
  std::vector<Task> others;
  std::vector<Task> tree;
  for (const auto& entry : std::filesystem::directory_iterator("/proc")) {
    const pid_t pid = static_cast<pid_t>(std::strtol(entry.path().filename().c_str(), nullptr, 10));
    if (const std::optional<Task> task = pid > 0 ? read_task(pid) : std::nullopt) {
      (pid == root ? tree : others).push_back(*task);
    }
  }
  for (size_t next = 0; next < tree.size(); ++next) {
    std::copy_if(others.begin(), others.end(), std::back_inserter(tree),
                 [parent = tree[next].pid](const Task& task) { return task.parent == parent; });
  }
  return tree;
}

bool share_memory(pid_t one, pid_t other) {
  return ::syscall(SYS_kcmp, one, other, KCMP_VM, 0, 0) == 0;
}

uint64_t memory_of(const std::vector<Task>& tasks) {
  uint64_t bytes = 0;
  std::vector<pid_t> counted;
  for (const Task& task : tasks) {
    if (std::ranges::any_of(counted, [&](pid_t pid) { return share_memory(pid, task.pid); })) {
      continue;
    }
    counted.push_back(task.pid);
    const std::string rollup = proc_file(task.pid, "smaps_rollup");
    for (const char* key : {"Pss_Anon:", "Pss_Shmem:"}) {
      if (const size_t at = rollup.find(key); at != std::string::npos) {
        bytes += std::strtoull(&rollup[at + std::strlen(key)], nullptr, 10) * kKiB;
      }
    }
  }
  return bytes;
}

}  // namespace

pid_t find_descendant(pid_t root, const std::string& name) {
  for (const Task& task : tree_of(root)) {
    if (task.pid != root && task.name == name) {
      return task.pid;
    }
  }
  throw Error("no descendant is named " + name);
}

pid_t find_agent(pid_t root, pid_t program) {
  std::vector<Task> tree = tree_of(root);
  std::erase_if(tree, [&](const Task& task) {
    return task.name != "mpager-agent" || !share_memory(task.pid, program);
  });
  if (tree.size() != 1) {
    throw Error(std::to_string(tree.size()) + " agents share the program's memory");
  }
  return tree[0].pid;
}

bool is_alive(pid_t pid) {
  const std::optional<Task> task = read_task(pid);
  return task && task->state != 'Z';
}

uint64_t memory_of_tree(pid_t root) {
  // A reading is not atomic: a page that passes between processes meanwhile may count twice. The
  // lesser of two is seldom inflated so.
  const std::vector<Task> tree = tree_of(root);
  return std::min(memory_of(tree), memory_of(tree));
}

uint64_t peak_memory_of(const Process& process, std::chrono::milliseconds limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  uint64_t peak = 0;
  // Often at first, so that a short run is not missed.
  for (auto pause = 1ms; std::chrono::steady_clock::now() < deadline;
       pause = std::min(pause + 1ms, 20ms)) {
    peak = std::max(peak, memory_of_tree(process.pid()));
    if (process.exits_within(pause)) {
      break;
    }
  }
  return peak;
}

}  // namespace mpager::testing

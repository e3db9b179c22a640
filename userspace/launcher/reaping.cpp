#include "userspace/launcher/reaping.hpp"

#include <fcntl.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <csignal>
#include <thread>

#include "common/base/patience.hpp"
#include "common/system/unique_fd.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager {
namespace {

// The list is empty if there is no memory to make it.
std::vector<pid_t> try_listing_descendants() {
  try {
    return descendants_of(::getpid());
  } catch (const std::bad_alloc&) {
    return {};
  }
}

// This needs no memory. A subreaper inherits the orphans, so repeating it reaches the whole tree.
template <typename Visit>
void for_each_child(Visit visit) {
  std::array<char, 4096> list;
  const UniqueFd file(::open("/proc/thread-self/children", O_RDONLY | O_CLOEXEC));
  const ssize_t length = std::max<ssize_t>(0, ::read(file.get(), list.data(), list.size()));
  const char* const end = list.data() + length;
  for (const char* at = list.data(); at < end; ++at) {
    pid_t child = 0;
    at = std::from_chars(at, end, child).ptr;
    if (child > 0 && at < end) {  // the last number may be cut short
      visit(child);
    }
  }
}

}  // namespace

void kill_descendants(pid_t spared) {
  Patience patience(std::chrono::seconds(5));
  // A process may fork while the list is made, so it is made again until it is empty.
  for (bool any = true; any && !patience.has_run_out();) {
    any = false;
    const auto kill = [&](pid_t pid) {
      if (pid != spared) {
        any = true;
        ::kill(pid, SIGKILL);
        ::waitpid(pid, nullptr, WNOHANG | __WALL);
      }
    };
    std::ranges::for_each(try_listing_descendants(), kill);
    for_each_child(kill);
    std::this_thread::sleep_for(std::chrono::milliseconds(any ? 1 : 0));
  }
}

}  // namespace mpager

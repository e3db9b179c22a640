#include "userspace/os/proc/waiting_threads.hpp"

#include <sys/ptrace.h>

#include <filesystem>
#include <fstream>
#include <future>
#include <set>
#include <thread>
#include <utility>

#include "common/base/clock.hpp"
#include "userspace/os/proc/process_memory.hpp"

namespace mpager {
namespace {

namespace fs = std::filesystem;

// A change and its event are a few instructions apart, so a thread that has run for this long is
// not between them.
constexpr uint64_t kEnoughCpuNs = 200'000;
constexpr std::chrono::milliseconds kPause{2};
constexpr uint64_t kLongestWaitNs = 200 * kMillisecondNs;

std::string first_line(const fs::path& file) {
  std::string line;
  std::getline(std::ifstream(file), line);
  return line;
}

char state_of(const fs::path& thread) {
  const std::string stat = first_line(thread / "stat");
  const size_t name_end = stat.rfind(") ");
  return name_end == std::string::npos ? 'X' : stat[name_end + 2];
}

uint64_t cpu_ns_of(const fs::path& thread) {
  return std::strtoull(first_line(thread / "schedstat").c_str(), nullptr, 10);
}

bool awaits_reader(const fs::path& thread) {
  const uint64_t cpu_ns = cpu_ns_of(thread);
  for (const uint64_t deadline = monotonic_ns() + kLongestWaitNs; monotonic_ns() < deadline;) {
    const char state = state_of(thread);
    if (state == 'D') {
      // The place is "0" if it is kept secret, or if the thread has moved on.
      const std::string place = first_line(thread / "wchan");
      if (place != "0" || state_of(thread) == 'D') {
        return place == "0" || place.starts_with("userfaultfd_event_wait");
      }
    } else if (state != 'R' || cpu_ns_of(thread) > cpu_ns + kEnoughCpuNs) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(20));
  }
  return false;
}

}  // namespace

// A thread that was passed over may have made its change before one that was found later.
std::vector<pid_t> await_queued_events(pid_t process) {
  std::set<fs::path> waiting;
  for (size_t before = SIZE_MAX; std::exchange(before, waiting.size()) != waiting.size();) {
    std::error_code gone;
    for (fs::directory_iterator thread(proc_path(process, "task"), gone);
         !gone && thread != fs::end(thread); thread.increment(gone)) {
      if (!waiting.contains(*thread) && awaits_reader(*thread)) {
        waiting.insert(*thread);
      }
    }
  }
  std::vector<pid_t> threads;
  for (const fs::path& thread : waiting) {
    threads.push_back(std::stoi(thread.filename()));
  }
  return threads;
}

// Unlike a signal, this stop shows to nobody. It ends with the thread that made it.
void pause_after_call(const std::vector<pid_t>& threads) {
  std::promise<void> has_begun;
  const std::future<void> beginning = has_begun.get_future();
  std::thread([threads, has_begun = std::move(has_begun)]() mutable {
    for (const pid_t thread : threads) {
      if (::ptrace(PTRACE_SEIZE, thread, 0, 0) == 0) {
        ::ptrace(PTRACE_INTERRUPT, thread, 0, 0);
      }
    }
    has_begun.set_value();
    std::this_thread::sleep_for(kPause);
  }).detach();
  beginning.wait();
}

}  // namespace mpager

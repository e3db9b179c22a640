#include "userspace/os/proc/waiting_threads.hpp"

#include <sys/ptrace.h>

#include <future>
#include <set>
#include <thread>
#include <utility>

#include "common/base/clock.hpp"
#include "userspace/os/proc/proc_file.hpp"

namespace mpager {
namespace {

// A change and its event are a few instructions apart, so a thread that has run for this long is
// not between them.
constexpr uint64_t kEnoughCpuNs = 200'000;
constexpr std::chrono::milliseconds kPause{2};
constexpr uint64_t kLongestWaitNs = 200 * kMillisecondNs;

bool awaits_reader(pid_t process, pid_t thread) {
  const auto cpu_ns = [&] {
    return std::strtoull(read_text(thread_path(process, thread, "schedstat")).c_str(), nullptr, 10);
  };
  const uint64_t first_cpu_ns = cpu_ns();
  for (const uint64_t deadline = monotonic_ns() + kLongestWaitNs; monotonic_ns() < deadline;) {
    const char state = read_stat(process, thread).state;
    if (state == 'D') {
      // The place is "0" if it is kept secret, or if the thread has moved on.
      const std::string place = read_text(thread_path(process, thread, "wchan"));
      if (place != "0" || read_stat(process, thread).state == 'D') {
        return place == "0" || place.starts_with("userfaultfd_event_wait");
      }
    } else if (state != 'R' || cpu_ns() > first_cpu_ns + kEnoughCpuNs) {
      return false;
    }
    std::this_thread::sleep_for(std::chrono::microseconds(20));
  }
  return false;
}

}  // namespace

// A thread that was passed over may have made its change before one that was found later.
std::vector<pid_t> await_queued_events(pid_t process) {
  std::set<pid_t> waiting;
  for (size_t before = SIZE_MAX; std::exchange(before, waiting.size()) != waiting.size();) {
    for (const pid_t thread : threads_of(process)) {
      if (!waiting.contains(thread) && awaits_reader(process, thread)) {
        waiting.insert(thread);
      }
    }
  }
  return {waiting.begin(), waiting.end()};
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

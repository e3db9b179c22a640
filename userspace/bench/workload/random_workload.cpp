#include "userspace/bench/workload/random_workload.hpp"

#include <filesystem>
#include <fstream>
#include <future>
#include <thread>

#include "common/base/clock.hpp"
#include "userspace/store/store.hpp"

namespace mpager::bench {
namespace {

using namespace std::chrono_literals;

// A whole warm-up would take seconds where one thread waits for the disk at each fault.
constexpr auto kLongestSlowWarmUp = 250ms;
// For the last write-back and refit to end.
constexpr auto kTimeToSettle = 300ms;

Measurement touch_together(std::vector<RandomToucher>& touchers, Clock::duration duration,
                           uint64_t most_touches) {
  const auto touch = [&](size_t thread) {
    return touchers[thread].touch_for(duration, most_touches / touchers.size());
  };
  const Clock::time_point start = Clock::now();
  std::vector<std::future<Measurement>> others;
  for (size_t thread = 1; thread < touchers.size(); ++thread) {
    others.push_back(std::async(std::launch::async, touch, thread));
  }
  Measurement all = touch(0);
  for (std::future<Measurement>& other : others) {
    all.merge(other.get());
  }
  all.elapsed = Clock::now() - start;
  return all;
}

// Of all their threads, since they started.
uint64_t cpu_ns_of(const std::vector<pid_t>& processes) {
  uint64_t total = 0;
  for (const pid_t process : processes) {
    clockid_t clock{};
    timespec used{};
    if (::clock_getcpuclockid(process, &clock) != 0 || ::clock_gettime(clock, &used) != 0) {
      throw Error("cannot read the CPU time of process " + std::to_string(process));
    }
    total += used.tv_sec * 1'000'000'000 + used.tv_nsec;
  }
  return total;
}

// Leaves out this thread, which only reads the clocks.
double idle_cpu_ns_per_s(const std::vector<pid_t>& processes, Clock::duration duration) {
  std::this_thread::sleep_for(kTimeToSettle);
  const uint64_t own_before = thread_cpu_ns();
  const uint64_t all_before = cpu_ns_of(processes);
  std::this_thread::sleep_for(duration);
  const uint64_t all = cpu_ns_of(processes) - all_before;
  const uint64_t own = thread_cpu_ns() - own_before;
  return static_cast<double>(all - std::min(all, own)) /
         std::chrono::duration<double>(duration).count();
}

}  // namespace

uint64_t bytes_in_proc_file(const std::string& path, const std::string& label) {
  std::ifstream file(path);
  uint64_t kibibytes = 0;
  for (std::string word; file >> word;) {
    if (word == label && file >> kibibytes) {
      return kibibytes * kKiB;
    }
  }
  throw Error("cannot find " + label + " in " + path);
}

void check_room_for(const Workload& workload) {
  // A server's allocator rounds a page and its tag up to 5 KiB.
  const uint64_t stored = workload.servers != 0 ? workload.bytes / 3 * 4 : workload.bytes;
  const uint64_t ram = workload.budget_bytes() + (workload.is_direct ? 0 : stored);
  if (bytes_in_proc_file("/proc/meminfo", "MemAvailable:") < ram) {
    throw Unavailable("it needs " + format_size(ram) + " of free RAM");
  }
  if (workload.servers != 0) {
    return;
  }
  const std::string folder = default_store_directory();
  std::error_code failure;
  const uintmax_t room = std::filesystem::space(folder, failure).available;
  if (failure || room < workload.bytes) {
    throw Unavailable("it needs " + format_size(workload.bytes) + " free in " + folder +
                      "; set MPAGER_STORE_DIR to another folder");
  }
}

Measurement measure_workload(const PagedMemory& memory, const Workload& workload,
                             const Settings& settings) {
  const size_t pages = workload.bytes / kPageBytes;
  for (size_t page = 0; page < pages; ++page) {
    fill_page(memory.data() + page * kPageBytes, page, workload.contents);
  }
  std::vector<RandomToucher> touchers;
  for (unsigned thread = 0; thread < workload.threads; ++thread) {
    touchers.emplace_back(
        memory.data(), RandomToucher::Options{pages, workload.contents, workload.writes, thread});
  }
  // A budget's worth of faults, or the timed phase would begin by writing the fill back.
  const bool is_slow = workload.is_direct && workload.threads == 1;
  const Clock::duration longest_warm_up = is_slow ? kLongestSlowWarmUp : Clock::duration::max();
  touch_together(touchers, longest_warm_up, workload.budget_bytes() / kPageBytes * 4 / 3);

  const std::vector<pid_t> processes = memory.processes();
  const Usage before = memory.usage();
  const uint64_t cpu_before = cpu_ns_of(processes);
  Measurement measurement = touch_together(touchers, settings.duration, UINT64_MAX);
  measurement.usage.cpu_ns = cpu_ns_of(processes) - cpu_before;
  measurement.usage.add(memory.usage(), before);
  for (size_t page = 0; workload.verifies_all && page < pages; ++page) {
    verify_page(memory.data() + page * kPageBytes, page, workload.contents);
  }
  measurement.peak_over_budget = static_cast<double>(memory.usage().peak_resident_bytes) /
                                 static_cast<double>(workload.budget_bytes());
  if (workload.idles) {
    measurement.idle_cpu_ns_per_s = idle_cpu_ns_per_s(processes, 2 * settings.duration);
  }
  return measurement;
}

}  // namespace mpager::bench

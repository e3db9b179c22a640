#include "userspace/bench/disturbance.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <thread>

#include "common/engine/refit_scheduler.hpp"
#include "common/system/mapping.hpp"
#include "userspace/bench/child_process.hpp"
#include "userspace/bench/workload/working_set.hpp"
#include "userspace/control/control_client.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/os/proc/process_memory.hpp"
#include "userspace/os/proc/process_tree.hpp"

namespace mpager::bench {
namespace {

using namespace std::chrono_literals;

constexpr size_t kPages = 3 * kGiB / 2 / kPageBytes;
constexpr uint64_t kQuickestFaultNs = 2000;
constexpr std::array kNames{"without-swap", "during-swap", "without-refit", "during-refit"};

constexpr Group kGroup{"disturbance", "faults without and with swaps and refits",
                       View::kDisturbance};

// Plain bytes, so that it can come from another process.
struct Phase {
  Histogram fault_ns;
  uint64_t touches = 0;
  Clock::duration elapsed{};
};

// Without the disturbance, and with it.
using Pair = std::array<Phase, 2>;

// `is_disturbed` is asked once a millisecond.
template <typename IsDisturbed>
Pair read_for(const std::byte* memory, Clock::duration duration, IsDisturbed is_disturbed) {
  Pair pair;
  std::mt19937 random;
  for (const Clock::time_point end = Clock::now() + duration; Clock::now() < end;) {
    Phase& phase = pair[is_disturbed() ? 1 : 0];
    const Clock::time_point start = Clock::now();
    while (Clock::now() - start < 1ms) {
      const uint64_t load_ns = nanoseconds(touch_page(memory, random() % kPages).duration);
      if (load_ns >= kQuickestFaultNs) {
        phase.fault_ns.record(load_ns);
      }
      ++phase.touches;
    }
    phase.elapsed += Clock::now() - start;
  }
  return pair;
}

Pair read_during_swaps(const std::byte* memory, Clock::duration duration,
                       const ControlClient& run) {
  std::atomic<bool> is_swapping = false;
  const Clock::time_point end = Clock::now() + duration;
  std::future<void> swapper = std::async(std::launch::async, [&] {
    for (bool to_auto = false; Clock::now() < end; to_auto = !to_auto) {
      const Clock::time_point start = Clock::now();
      is_swapping = true;
      run.set_policy(to_auto ? "auto" : "lru");
      is_swapping = false;
      std::this_thread::sleep_for(Clock::now() - start);
    }
  });
  const Pair pair = read_for(memory, duration, [&] { return is_swapping.load(); });
  swapper.get();
  return pair;
}

bool has_runnable_refit_worker(pid_t process) {
  const std::string runnable = fmt::format("({}) R", kRefitThreadName);
  return std::ranges::any_of(threads_of(process), [&](pid_t thread) {
    return read_text(thread_path(process, thread, "stat")).find(runnable) != std::string::npos;
  });
}

pid_t find_pager() {
  for (const pid_t sibling : children_of(::getppid())) {
    if (read_command(sibling) == "mpager-pager") {
      return sibling;
    }
  }
  throw Error("cannot find the pager among the supervisor's children");
}

Pair read_during_refits(const std::byte* memory, Clock::duration duration,
                        const ControlClient& run) {
  run.set_policy("dominating:states=1024");
  const pid_t pager = find_pager();
  return read_for(memory, duration, [&] { return has_runnable_refit_worker(pager); });
}

}  // namespace

std::vector<Result> measure_disturbance(std::chrono::milliseconds duration) {
  static const Scenario kSource{.group = &kGroup};
  std::array<Phase, kNames.size()> phases;
  run_child({"--no-direct", "--memory", "1G"}, {kDisturbanceOption}, {duration},
            std::as_writable_bytes(std::span(phases)));
  std::vector<Result> results;
  for (const Phase& phase : phases) {
    const char* name = kNames[results.size()];
    if (phase.fault_ns.count() == 0) {
      throw Error(std::string("no fault was measured ") + name);
    }
    const double seconds = std::chrono::duration<double>(phase.elapsed).count();
    results.push_back({name,
                       static_cast<double>(phase.touches) / seconds,
                       static_cast<double>(phase.fault_ns.count()) / seconds,
                       {phase.fault_ns},
                       &kSource});
  }
  return results;
}

void measure_disturbance_as_child(std::chrono::milliseconds duration) {
  const Mapping memory = Mapping::anonymous(kPages * kPageBytes);
  for (size_t page = 0; page < kPages; ++page) {
    fill_page(memory.data() + page * kPageBytes, page);
  }
  const ControlClient run = ControlClient::find(std::to_string(::getpid()));
  const std::array pairs{read_during_swaps(memory.data(), duration, run),
                         read_during_refits(memory.data(), duration, run)};
  std::fwrite(pairs.data(), sizeof pairs, 1, stdout);
}

}  // namespace mpager::bench

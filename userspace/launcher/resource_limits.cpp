#include "userspace/launcher/resource_limits.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <malloc.h>
#include <pthread.h>

#include <algorithm>
#include <fstream>
#include <future>
#include <vector>

#include "common/base/size.hpp"

namespace mpager {
namespace {

constexpr size_t kThreadStackBytes = 8 * kMiB;
constexpr size_t kSmallThreadStackBytes = 1 * kMiB;

// A failure reaches the front as text, from any process or library, so it is known by its words.
struct Limit {
  int resource;
  char ulimit_option;
  rlim_t ulimit_unit;
  std::array<std::string_view, 3> symptoms;
};

constexpr std::string_view kNoThread = "Resource temporarily unavailable";
constexpr std::array<std::string_view, 3> kNoMemory{"Cannot allocate memory", "out of memory",
                                                    kNoThread};
constexpr Limit kLifted[] = {
    {RLIMIT_CPU, 't', 1, {kOutOfCpuTime}},
    {RLIMIT_FSIZE, 'f', 1024, {"File too large"}},
    {RLIMIT_DATA, 'd', 1024, kNoMemory},
    {RLIMIT_AS, 'v', 1024, kNoMemory},
    {RLIMIT_STACK, 's', 1024, {"Segmentation fault"}},
    {RLIMIT_NOFILE, 'n', 1, {"Too many open files", "out of file descriptors"}},
    {RLIMIT_NPROC, 'u', 1, {kNoThread}},
    {RLIMIT_MEMLOCK, 'l', 1024, {}},  // io_uring counts against it
    {RLIMIT_SIGPENDING, 'i', 1, {}},  // as timers do against this
    {RLIMIT_RTTIME, 'R', 1, {}},
};

rlim_t hard_limit(int resource) {
  rlimit limit{RLIM_INFINITY, RLIM_INFINITY};
  ::getrlimit(resource, &limit);
  return limit.rlim_max;
}

bool set_limit(int resource, rlim_t value) {
  const rlimit limit{value, value};
  return ::setrlimit(resource, &limit) == 0;
}

rlim_t highest_limit(int resource) {
  rlim_t highest = RLIM_INFINITY;
  if (resource == RLIMIT_NOFILE) {
    std::ifstream("/proc/sys/fs/nr_open") >> highest;
  }
  return std::max(highest, hard_limit(resource));
}

}  // namespace

SavedLimits::SavedLimits() {
  for (int resource = 0; resource < RLIM_NLIMITS; ++resource) {
    ::getrlimit(resource, &limits_[resource]);
  }
}

void SavedLimits::restore() const {
  for (int resource = 0; resource < RLIM_NLIMITS; ++resource) {
    ::setrlimit(resource, &limits_[resource]);
  }
}

void lift_limits() {
  for (const Limit& limit : kLifted) {
    set_limit(limit.resource, hard_limit(limit.resource));
    set_limit(limit.resource, highest_limit(limit.resource));
  }
}

// By default a thread's stack is as large as the stack limit, and its arena reserves 64 MiB.
void fit_threads_to_limits() {
  const bool is_limited = std::min(hard_limit(RLIMIT_AS), hard_limit(RLIMIT_DATA)) != RLIM_INFINITY;
  ::mallopt(M_ARENA_MAX, 1);
  // Set at all, it stops adapting, and so large blocks go back to the kernel when they are freed.
  ::mallopt(M_MMAP_THRESHOLD, 64 * kKiB);
  pthread_attr_t attributes;
  ::pthread_attr_init(&attributes);
  ::pthread_attr_setstacksize(&attributes, is_limited ? kSmallThreadStackBytes : kThreadStackBytes);
  ::pthread_setattr_default_np(&attributes);
  ::pthread_attr_destroy(&attributes);
}

void run_with_ample_stack(const std::function<void()>& body) {
  if (hard_limit(RLIMIT_STACK) >= kSmallThreadStackBytes) {
    body();
  } else {
    std::async(std::launch::async, body).get();
  }
}

// The limit is checked against a clock that counts ticks, which can be far from the precise one.
bool has_used_up_cpu_time(pid_t child) {
  constexpr clockid_t kKindOfClock = 3;
  clockid_t precise = 0;
  timespec used{};
  return ::clock_getcpuclockid(child, &precise) == 0 &&
         ::clock_gettime(precise & ~kKindOfClock, &used) == 0 &&
         static_cast<rlim_t>(used.tv_sec) >= hard_limit(RLIMIT_CPU);
}

std::string advice_on_limits(std::string_view failure) {
  const auto is_shown = [&](std::string_view symptom) {
    return !symptom.empty() && failure.find(symptom) != std::string_view::npos;
  };
  std::vector<std::string> suspects;
  for (const Limit& limit : kLifted) {
    const rlim_t value = hard_limit(limit.resource);
    if (value != RLIM_INFINITY && std::ranges::any_of(limit.symptoms, is_shown)) {
      suspects.push_back(
          fmt::format("`ulimit -H{} {}`", limit.ulimit_option, value / limit.ulimit_unit));
    }
  }
  if (suspects.empty()) {
    return "";
  }
  return fmt::format(
      "; mpager could not lift {} for itself: raise that, or limit only the program, with "
      "`ulimit -S` or `mpager run -- prlimit`",
      fmt::join(suspects, " and "));
}

}  // namespace mpager

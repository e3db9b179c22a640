#include "userspace/os/sched/cores.hpp"

#include <sys/resource.h>

#include <algorithm>

namespace mpager {
namespace {

// A handler holds three descriptors, and a low limit must leave most for other things.
size_t affordable_handlers() {
  constexpr rlim_t kDescriptorsForEach = 32;
  rlimit limit{RLIM_INFINITY};
  ::getrlimit(RLIMIT_NOFILE, &limit);
  return std::max<size_t>(1, limit.rlim_cur / kDescriptorsForEach);
}

}  // namespace

// If the cores cannot be told the sets are empty, and setting those changes nothing.
Cores::Cores(size_t most_handlers) {
  ::sched_getaffinity(0, sizeof all_, &all_);
  const size_t count = CPU_COUNT(&all_);
  groups_.resize(std::clamp<size_t>(count, 1, std::min(most_handlers, affordable_handlers())));
  for (size_t core = 0, seen = 0; seen < count; ++core) {
    if (CPU_ISSET(core, &all_)) {
      CPU_SET(core, &groups_[seen * groups_.size() / count]);
      ++seen;
    }
  }
}

cpu_set_t Cores::all_but_those_of(std::optional<size_t> handler) const {
  cpu_set_t rest = all_;
  if (handler && groups_.size() > 1) {
    CPU_XOR(&rest, &all_, &groups_[*handler]);
  }
  return rest;
}

}  // namespace mpager

#include "userspace/pager/cores.hpp"

#include <algorithm>

namespace mpager {

// If the cores cannot be told the sets are empty, and setting those changes nothing.
Cores::Cores(size_t most_handlers) {
  ::sched_getaffinity(0, sizeof all_, &all_);
  const size_t count = CPU_COUNT(&all_);
  groups_.resize(std::clamp<size_t>(count, 1, most_handlers));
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

#pragma once

#include <sched.h>

#include <optional>
#include <vector>

namespace mpager {

// The cores that the calling thread may use, split among the handlers.
class Cores {
 public:
  // Every fault wakes every handler, so on a large machine neighbouring cores share one.
  static constexpr size_t kMostHandlers = 8;

  explicit Cores(size_t most_handlers);

  size_t handlers() const { return groups_.size(); }
  const cpu_set_t& of(size_t handler) const { return groups_[handler]; }
  // All of them, if that handler's are the only ones.
  cpu_set_t all_but_those_of(std::optional<size_t> handler) const;

 private:
  cpu_set_t all_{};
  std::vector<cpu_set_t> groups_;
};

}  // namespace mpager

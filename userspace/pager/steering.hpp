#pragma once

#include <optional>
#include <string_view>

#include "userspace/pager/budget/slowdown_controller.hpp"
#include "userspace/pager/pager.hpp"

namespace mpager {

inline constexpr double kDefaultSlowdown = 0.05;
// Policies that learn need more misses than a steered job has, and until then they take it for a
// loop, whose newest pages are the ones to evict.
inline constexpr const char* kSteeredPolicy = "lru";

// Reads "5%" as a share, and "off" as 0. Throws InputError.
double parse_slowdown(std::string_view text);

// Lets a controller take pages from a pager, whose budget is then only a ceiling. It is for one
// thread, which does the evicting.
class Steering {
 public:
  Steering(Pager& pager, uint64_t floor_bytes) : pager_(pager), floor_bytes_(floor_bytes) {}

  // 0 turns it off.
  void set_target(double share);
  double target() const { return controller_ ? controller_->target() : 0; }
  // `cpu_ns` is what the job has used since the last call. Returns whether a later call may find
  // more to take.
  bool step(uint64_t cpu_ns);

 private:
  SlowdownController::Reading read() const;

  Pager& pager_;
  uint64_t floor_bytes_;
  uint64_t cpu_ns_ = 0;
  std::optional<SlowdownController> controller_;
};

}  // namespace mpager

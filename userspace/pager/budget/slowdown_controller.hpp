// Decides how fast pages are taken from a job, so that it holds as little RAM as it can while it
// stalls for no more than a share of the time.
//
// It never holds a job back: whatever the job touches, it gets and keeps. So stall is only ever the
// cost of pages that were taken, and it ends when the taking does. While there is slack, pages that
// came back are replaced, and more are taken at a pace that starts out safe even if all of them
// come back, and doubles for as long as they do not.
#pragma once

#include <cstdint>

namespace mpager {

class SlowdownController {
 public:
  // The counts are totals since the job began.
  struct Reading {
    uint64_t now_ns = 0;
    uint64_t stall_ns = 0;
    uint64_t cpu_ns = 0;  // of the job
    uint64_t hard_faults = 0;
    uint64_t pages_taken = 0;
    uint64_t pages_returned = 0;
    uint64_t pages_to_spare = 0;  // the most that could be taken now
  };

  // `target` is a share of the time.
  SlowdownController(double target, const Reading& first);

  double target() const { return target_; }
  // The job is stalling far more than it may, as when its working set has moved.
  bool is_overrun() const { return recent_share_ > 3 * target_; }
  // How many pages to take now. It is to be asked several times a second.
  uint64_t pages_to_take(const Reading& now);

 private:
  double safe_pace() const;

  double target_;
  Reading last_;
  double usual_load_ = 0;  // in cores: about the most of the last while
  double recent_share_ = 0;
  double credit_seconds_;     // of the stall that the target has allowed so far
  double fault_seconds_ = 0;  // the mean wait for a page from the store
  double boldness_ = 1;       // the pace, in safe paces
  double pages_owed_ = 0;
};

}  // namespace mpager

#pragma once

#include "common/base/clock.hpp"
#include "userspace/pager/table/statistics.hpp"

namespace mpager {

// Splits one thread's time in the pager among reading, installing and reclaiming.
class StageTimes {
 public:
  uint64_t start() { return latest_ns_ = monotonic_ns(); }
  // Charges the time since the last call to a stage.
  void end(uint64_t Counters::*stage) { end_at(stage, monotonic_ns()); }
  void end_at(uint64_t Counters::*stage, uint64_t now_ns) {
    spent_.*stage += now_ns - std::exchange(latest_ns_, now_ns);
  }
  uint64_t latest_ns() const { return latest_ns_; }
  Counters& spent() { return spent_; }

 private:
  uint64_t latest_ns_ = 0;
  Counters spent_;
};

}  // namespace mpager

#pragma once

#include <array>

#include "userspace/pager/page/page.hpp"

namespace mpager {

// Notices when a space faults its way through adjacent pages, so that the pages ahead that are
// already in frames can be mapped in one go.
class Sweeps {
 public:
  static constexpr uint32_t kLongestRun = 64;

  struct Sweep {
    uint32_t run_length() const { return steps < 2 ? 1 : std::min(kLongestRun, 1U << (steps - 1)); }

    KeyRange mapped;
    bool is_falling = false;
    uint32_t steps = 0;
    // Prefetched pages in `mapped` that count as used if the sweep comes out at its far end.
    uint32_t unconfirmed = 0;
    uint64_t used_at = 0;
  };

  // The sweep that this fault continues, or else a new one. The caller updates `mapped`.
  Sweep& follow(PageKey key) {
    Sweep* stalest = &sweeps_[0];
    for (Sweep& sweep : sweeps_) {
      const bool rises = key == sweep.mapped.end && (sweep.steps == 0 || !sweep.is_falling);
      const bool falls = key + 1 == sweep.mapped.first && (sweep.steps == 0 || sweep.is_falling);
      if (rises || falls) {
        sweep.is_falling = falls;
        sweep.steps = std::min(sweep.steps + 1, kMostSteps);
        sweep.used_at = ++clock_;
        return sweep;
      }
      stalest = sweep.used_at < stalest->used_at ? &sweep : stalest;
    }
    *stalest = {.used_at = ++clock_};
    return *stalest;
  }

 private:
  static constexpr uint32_t kMostSteps = 16;

  std::array<Sweep, 32> sweeps_;
  uint64_t clock_ = 0;
};

}  // namespace mpager

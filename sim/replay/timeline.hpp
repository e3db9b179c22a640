#pragma once

#include <array>
#include <cstdint>
#include <vector>

namespace mpager::sim {

// Misses over time, from the end of the warm-up. The last bin may be short of requests.
struct Timeline {
  uint64_t requests_per_bin = 1;
  std::vector<uint64_t> misses;  // up to 512 bins
};

// Counts misses in bins, which double in width whenever the trace outgrows them.
class MissCounter {
 public:
  explicit MissCounter(uint64_t warmup) : warmup_(warmup) {}

  bool counts(uint64_t time) const { return time >= warmup_; }
  void note_miss(uint64_t time) {
    if (counts(time)) {
      ++bins_[reach(time - warmup_)];
    }
  }
  // For the `requests` that were counted.
  Timeline timeline(uint64_t requests) {
    const size_t used = requests == 0 ? 0 : reach(requests - 1) + 1;
    return {uint64_t{1} << shift_, {bins_.begin(), bins_.begin() + used}};
  }

 private:
  size_t reach(uint64_t request) {
    while (request >> shift_ >= bins_.size())
      [[unlikely]] {
        for (size_t bin = 0; bin < bins_.size(); ++bin) {
          bins_[bin] = 2 * bin < bins_.size() ? bins_[2 * bin] + bins_[2 * bin + 1] : 0;
        }
        ++shift_;
      }
    return request >> shift_;
  }

  const uint64_t warmup_;
  unsigned shift_ = 0;
  std::array<uint64_t, 512> bins_{};
};

}  // namespace mpager::sim

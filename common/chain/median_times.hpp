#pragma once

#include <cstddef>
#include <vector>

#include "common/chain/hitting_times.hpp"

namespace mpager::chain {

// Multiplications to spend on the medians of a chain that is solved only once.
inline constexpr double kThoroughMedianWork = 4e9;

// For each pair of states, the median number of steps to the next request for the second.
class MedianTimes {
 public:
  // Stepping the chain takes time in proportion to the medians, so it stops after about `work`
  // multiplications. Medians not reached by then are estimated from the mean, as if the rest of
  // the wait were geometric. `times` must be those of smoothed(chain, smoothing).
  MedianTimes(const Chain& chain, const HittingTimes& times, double smoothing, double work);

  // From a state to itself, this is the median time to return.
  double median(State from, State to) const { return medians_[size_t{from} * states_ + to]; }
  // False if any median was estimated.
  bool is_exact() const { return is_exact_; }

 private:
  uint32_t states_;
  bool is_exact_ = true;
  std::vector<double> medians_;
};

}  // namespace mpager::chain

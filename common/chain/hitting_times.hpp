#pragma once

#include <cstddef>
#include <vector>

#include "common/chain/chain.hpp"

namespace mpager::chain {

// Less smoothing than this leaves I - P too close to singular for doubles.
inline constexpr double kMinSmoothing = 1e-5;
inline constexpr double kDefaultSmoothing = 1e-3;

// The stationary distribution, hitting times and commute times of a chain, from one O(n^3) inverse.
class HittingTimes {
 public:
  // A reducible chain has no finite hitting times, so it is smoothed first; any other is left as
  // is.
  explicit HittingTimes(const Chain& chain, double smoothing = kDefaultSmoothing);

  uint32_t states() const { return states_; }
  double stationary(State state) const { return stationary_[state]; }
  // Expected steps from one state to another; 0 from a state to itself.
  double hitting(State from, State to) const { return pair(from, to).there; }
  double commute(State a, State b) const { return pair(a, b).there + pair(a, b).back; }
  // Expected steps to the next request for `state`, just after a request for `now`.
  double wait(State now, State state) const {
    return state == now ? 1 / stationary_[now] : hitting(now, state);
  }
  // w(p, q): the probability that, after a request for `now`, p is requested before q. It is 1/2
  // for p = q, and fastest when calls in a row share p.
  double before(State now, State p, State q) const {
    if (p == q) {
      return 0.5;
    }
    const auto [there, back] = pair(p, q);
    return (wait(now, q) + back - wait(now, p)) / (there + back);
  }

 private:
  // Each time is stored twice, so that a scan over q reads one row and no column.
  struct RoundTrip {
    double there;
    double back;
  };

  const RoundTrip& pair(State from, State to) const { return trips_[size_t{from} * states_ + to]; }

  uint32_t states_;
  std::vector<double> stationary_;
  std::vector<RoundTrip> trips_;
};

}  // namespace mpager::chain

#include "sim/chain/solve/walk_replay.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "common/base/error.hpp"
#include "sim/analysis/measures.hpp"
#include "sim/chain/walker.hpp"
#include "sim/replay/replay.hpp"

namespace mpager::sim {
namespace {

constexpr uint64_t kWarmupBatches = 2;
// In requests. A policy that sees the future gets the whole walk instead, at 12 bytes a request.
constexpr uint64_t kChunk = 4096;
constexpr uint64_t kLongestForeseenWalk = 200'000'000;

// From the running total at the start of each batch, and at the end.
Rate rate_of(std::span<const double> totals, uint64_t batch_length) {
  const auto length = static_cast<double>(batch_length);
  std::vector<double> means;
  for (size_t batch = 0; batch < kBatches; ++batch) {
    means.push_back((totals[batch + 1] - totals[batch]) / length);
  }
  return {.value = (totals.back() - totals.front()) / kBatches / length,
          .exact = false,
          .standard_error = standard_error_of_mean(means)};
}

class WalkReplay {
 public:
  WalkReplay(const chain::Chain& chain, uint64_t capacity, const PolicySpec& policy, uint64_t seed,
             uint64_t length)
      : given_(abi_view_of(chain)), walker_(chain, seed) {
    walk_.page_numbers.resize(chain.states);
    std::iota(walk_.page_numbers.begin(), walk_.page_numbers.end(), 0);
    if (needs_future(policy)) {
      foresee(policy, length);
    }
    replay_ = Replay::start(
        {.page_numbers = walk_.page_numbers, .future = walk_.requests}, policy,
        {.capacity = capacity, .seed = seed, .chain = &given_, .next_uses = next_uses_});
  }

  // Returns the totals so far. A replay without a pager can go on after it has given them.
  ReplayResult serve(uint64_t requests) {
    if (walk_.requests.empty()) {
      for (uint64_t served = 0; served < requests; served += kChunk) {
        replay_->serve(walker_.take(std::min(kChunk, requests - served)));
      }
    } else {
      replay_->serve(std::span(walk_.requests).subspan(time_, requests));
    }
    time_ += requests;
    return replay_->finish();
  }

 private:
  void foresee(const PolicySpec& policy, uint64_t length) {
    if (length > kLongestForeseenWalk) {
      throw InputError(fmt::format(
          "the policy '{}' sees the whole walk, and {} requests exceed the limit of {} for that",
          policy.text, length, kLongestForeseenWalk));
    }
    walk_.requests = walker_.take(length);
    next_uses_ = find_next_uses(walk_);
  }

  const mpager_chain given_;
  Walker walker_;
  trace::Trace walk_;  // without its requests, unless they are foreseen
  std::vector<uint64_t> next_uses_;
  std::unique_ptr<Replay> replay_;
  uint64_t time_ = 0;
};

}  // namespace

Rates simulate_on_chain(const chain::Chain& chain, uint64_t capacity, const PolicySpec& policy,
                        const WalkOptions& options) {
  const uint64_t batch_length = options.length / kBatches;
  WalkReplay replay(chain, capacity, policy, options.seed,
                    batch_length * (kWarmupBatches + kBatches));
  std::vector<double> misses;
  std::vector<double> eager_loads;
  for (uint64_t batch = 0; batch <= kBatches; ++batch) {
    const ReplayResult totals = replay.serve(batch_length * (batch == 0 ? kWarmupBatches : 1));
    misses.push_back(static_cast<double>(totals.misses));
    for (const auto& [key, value] : totals.report) {
      if (key == "eager_loads" && std::holds_alternative<double>(value)) {
        eager_loads.push_back(std::get<double>(value));
      }
    }
  }
  Rates rates{rate_of(misses, batch_length)};
  if (eager_loads.size() == misses.size()) {
    rates.eager = rate_of(eager_loads, batch_length);
  }
  return rates;
}

}  // namespace mpager::sim

#include "sim/chain/walk_replay.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "common/base/error.hpp"
#include "sim/chain/walker.hpp"
#include "sim/replay.hpp"

namespace mpager::sim {
namespace {

// Misses are correlated, so the standard error comes from the means of long batches.
constexpr uint64_t kBatches = 20;
constexpr uint64_t kWarmupBatches = 2;
// In requests. A policy that sees the future gets the whole walk instead, at 12 bytes a request.
constexpr uint64_t kChunk = 4096;
constexpr uint64_t kLongestForeseenWalk = 200'000'000;

// From the running total at the start of each batch, and at the end.
Rate rate_of(std::span<const double> totals, uint64_t batch_length) {
  const double mean = (totals.back() - totals.front()) / kBatches;
  double squares = 0;
  for (size_t batch = 0; batch < kBatches; ++batch) {
    squares += std::pow(totals[batch + 1] - totals[batch] - mean, 2);
  }
  const auto length = static_cast<double>(batch_length);
  return {.value = mean / length,
          .exact = false,
          .standard_error = std::sqrt(squares / (kBatches - 1) / kBatches) / length};
}

class WalkReplay {
 public:
  WalkReplay(const chain::Chain& chain, uint64_t capacity, const PolicySpec& policy, uint64_t seed,
             uint64_t length)
      : given_{sizeof(mpager_chain), chain.states, chain.transitions.data()},
        walker_(chain, seed),
        victims_(chain.states) {
    HostOptions options{.capacity = capacity, .seed = seed, .chain = &given_};
    if ((policy.policy->flags & MPAGER_NEEDS_FUTURE) != 0) {
      foresee(policy, length);
      options.page_at = [this](uint64_t time) {
        return time < chunk_.size() ? chunk_[time] : kNoPage;
      };
    }
    require_started(host_.emplace(policy, std::move(options)));
  }

  uint64_t misses() const { return misses_; }

  std::optional<double> eager_loads() {
    for (const auto& [key, value] : host_->report()) {
      if (key == "eager_loads" && std::holds_alternative<double>(value)) {
        return std::get<double>(value);
      }
    }
    return std::nullopt;
  }

  void serve(uint64_t requests) {
    for (const uint64_t stop = time_ + requests; time_ < stop && !host_->failed();) {
      if (at_ == chunk_.size()) {
        chunk_ = walker_.take(kChunk);
        at_ = 0;
      }
      const uint64_t room = std::min({kChunk, chunk_.size() - at_, stop - time_});
      uint64_t hits = 0;
      while (hits < room && host_->is_resident(chunk_[at_ + hits])) {
        ++hits;
      }
      mpager_requests batch = make_requests({&chunk_[at_], std::max<uint64_t>(hits, 1)}, time_);
      batch.next_use = next_uses_.empty() ? nullptr : &next_uses_[time_];
      hits > 0 ? host_->access(batch) : serve_miss(batch);
      at_ += batch.count;
      time_ += batch.count;
      last_ = chunk_[at_ - 1];
    }
    require_working(*host_, time_);
  }

 private:
  void foresee(const PolicySpec& policy, uint64_t length) {
    if (length > kLongestForeseenWalk) {
      throw InputError(fmt::format(
          "the policy '{}' sees the whole walk, and {} requests exceed the limit of {} for that",
          policy.text, length, kLongestForeseenWalk));
    }
    chunk_ = walker_.take(length);
    next_uses_.resize(length);
    std::vector<uint64_t> upcoming(given_.states, MPAGER_NEVER);
    for (uint64_t time = length; time-- > 0;) {
      next_uses_[time] = std::exchange(upcoming[chunk_[time]], time);
    }
  }

  void serve_miss(const mpager_requests& miss) {
    if (host_->resident() >= host_->capacity()) {
      host_->evict({.size = sizeof(mpager_eviction),
                    .wanted = 1,
                    .room = host_->resident(),
                    .last = last_,
                    .incoming = miss.pages[0],
                    .time = time_,
                    .request = &miss},
                   victims_.data());
    }
    host_->admit(miss);
    ++misses_;
  }

  const mpager_chain given_;
  Walker walker_;
  std::vector<PageId> chunk_;
  size_t at_ = 0;  // in chunk_
  std::vector<uint64_t> next_uses_;
  std::vector<PageId> victims_;
  std::optional<PolicyHost> host_;
  PageId last_ = kNoPage;
  uint64_t time_ = 0;
  uint64_t misses_ = 0;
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
    replay.serve(batch_length * (batch == 0 ? kWarmupBatches : 1));
    misses.push_back(static_cast<double>(replay.misses()));
    if (const std::optional<double> loads = replay.eager_loads()) {
      eager_loads.push_back(*loads);
    }
  }
  Rates rates{rate_of(misses, batch_length)};
  if (eager_loads.size() == misses.size()) {
    rates.eager = rate_of(eager_loads, batch_length);
  }
  return rates;
}

}  // namespace mpager::sim

#include "common/chain/gap/gap_tracker.hpp"

#include <algorithm>
#include <utility>

namespace mpager::chain {
namespace {

// Bounds the cost of a snapshot and of a refit, whatever the number of pages.
constexpr uint64_t kMostPagesLogged = 1 << 15;
constexpr uint64_t kShortestPeriod = 64;
// Bounds the refits' cost for each request once the first few thousand are past.
constexpr uint64_t kSettledPeriod = 2000;
constexpr uint64_t kRefitsPerTurnover = 4;
// The misses that a refit waits for: one more for each so many requests seen, up to a limit.
// The wait grows faster where there are more pages to read, which also empties the caches.
constexpr uint64_t kSettlingRequestsPerMiss = 4000;
constexpr uint64_t kPagesOfCheapRefit = 8192;
constexpr uint64_t kSettledMisses = 4000;

}  // namespace

GapTracker::GapTracker(mpager_host& host, size_t record_bytes)
    : host_(host),
      record_bytes_(record_bytes),
      next_refit_(kShortestPeriod),
      estimator_(std::make_shared<GapEstimator>()) {}

void GapTracker::unwatch(mpager_page page) {
  GapRecord& state = record(page);
  if (state.watched) {
    log(page, state.age(now()), false);
    state.watched = false;
  }
  state.since = now();
}

void GapTracker::replay(mpager_page page) {
  unwatch(page);
  ++time_;
}

uint64_t GapTracker::turnover() const {
  return std::max<uint64_t>({host_.capacity, host_.page_limit / 8, kSettledPeriod});
}

void GapTracker::consider_refit() {
  const uint64_t pages_logged = host_.page_limit >> sample_.shift();
  const uint64_t settled =
      std::max<uint64_t>({turnover() / kRefitsPerTurnover, pages_logged / 8, kSettledPeriod});
  next_refit_ = time_ + std::clamp(time_ / 8, kShortestPeriod, settled);
  // A table serves only to choose victims, so a model that has settled waits for enough misses.
  const uint64_t refit_size = pages_logged / kPagesOfCheapRefit;
  const uint64_t refit_cost = 1 + refit_size * refit_size;
  const uint64_t misses_awaited =
      std::min(time_ / kSettlingRequestsPerMiss * refit_cost, kSettledMisses);
  if (misses_since_refit_ >= misses_awaited || evidence_.closed.size() >= kLongestLog / 4) {
    host_.request_refit(&host_);
  }
}

std::unique_ptr<GapSnapshot> GapTracker::snapshot() {
  GapEvidence evidence = std::exchange(evidence_, {});
  misses_since_refit_ = 0;
  evidence_.closed.reserve(evidence.closed.size());
  const PageSample sample = PageSample::of(host_.page_limit, kMostPagesLogged);
  if (std::exchange(sample_, sample) != sample) {
    evidence.complete = false;
  }
  evidence.open.resize(sample.block_of(host_.page_limit) + 1);
  size_t open = 0;
  for (uint32_t block = 0; sample.page_in(block) < host_.page_limit; ++block) {
    const GapRecord state = record(sample.page_in(block));
    evidence.open[open] = {state.states(), state.age(now()), false};
    open += state.watched;
  }
  evidence.open.resize(open);
  evidence.oldest_age = static_cast<uint32_t>(std::min<uint64_t>(time_, kLongestGap));
  evidence.turnovers = static_cast<double>(time_ - std::exchange(last_refit_, time_)) /
                       static_cast<double>(turnover());
  return std::make_unique<GapSnapshot>(
      GapSnapshot{estimator_, std::move(evidence), (host_.flags & MPAGER_HOST_LIVE) != 0});
}

}  // namespace mpager::chain

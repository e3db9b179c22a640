#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <vector>

#include "common/chain/gap/gap_estimator.hpp"
#include "common/chain/gap/gap_state.hpp"
#include "common/chain/gap/gap_table.hpp"
#include "common/chain/page_sample.hpp"
#include "mpager/policy.h"

namespace mpager::chain {

struct GapSnapshot {
  // A host runs one refit of a policy at a time, and only refits touch the estimator.
  std::shared_ptr<GapEstimator> estimator;
  GapEvidence evidence;
  bool is_live = false;  // if so, the worker does all the work, and leaves none to the hooks

  std::unique_ptr<GapTable> fit() const {
    std::unique_ptr<GapTable> table = estimator->fit(evidence);
    if (is_live) {
      table->index_all_rows();
    }
    return table;
  }
};

// Moves pages through the gap chain, logs the gaps of a bounded sample of them, and asks the host
// for refits. Each of the host's records must start with a GapRecord.
class GapTracker {
 public:
  GapTracker(mpager_host& host, size_t record_bytes);

  uint32_t now() const { return static_cast<uint32_t>(time_); }
  GapRecord& record(mpager_page page) const {
    return *reinterpret_cast<GapRecord*>(static_cast<std::byte*>(host_.page_data) +
                                         page * record_bytes_);
  }
  uint32_t age(mpager_page page) const { return record(page).age(now()); }

  // Ends the page's gap, if one is open, and advances the time.
  void request(mpager_page page) {
    GapRecord& state = record(page);
    if (state.watched) {
      const uint32_t gap = state.age(now());
      log(page, gap, true);
      state.end_gap(gap);
      state.watched = false;
    }
    state.since = now();
    if (++time_ >= next_refit_) [[unlikely]] {
      consider_refit();
    }
  }
  void count_miss() { ++misses_since_refit_; }
  // Opens a gap, unless one is open.
  void watch(GapRecord& state) const {
    if (!state.watched) {
      state.watched = true;
      state.since = now();
    }
  }
  // Closes the page's gap, if one is open, with no request.
  void unwatch(mpager_page page);
  // For a resident page of which only the order is known.
  void replay(mpager_page page);

  std::unique_ptr<GapSnapshot> snapshot();

 private:
  void log(mpager_page page, uint32_t age, bool requested) {
    if (!sample_.contains(page)) {
      return;
    }
    if (evidence_.closed.size() < kLongestLog) [[likely]] {
      evidence_.closed.push_back({record(page).states(), age, requested});
    } else {
      evidence_.complete = false;
    }
  }
  void consider_refit();
  uint64_t turnover() const;

  static constexpr size_t kLongestLog = 1 << 17;

  mpager_host& host_;
  const size_t record_bytes_;
  uint64_t time_ = 0;
  uint64_t last_refit_ = 0;
  uint64_t next_refit_;
  uint64_t misses_since_refit_ = 0;
  PageSample sample_;
  GapEvidence evidence_;
  std::shared_ptr<GapEstimator> estimator_;
};

}  // namespace mpager::chain

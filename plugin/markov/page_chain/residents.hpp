#pragma once

#include <mpager/policy.h>

#include <span>
#include <vector>

#include "common/chain/chain.hpp"
#include "plugin/markov/page_chain/age_ranks.hpp"

namespace mpager::page_chain {

using chain::kNoState;
using chain::State;

struct PageRecord {
  mpager_page older;
  mpager_page newer;
  uint32_t stamp : 31;  // of the latest request; 0 if there has been none
  uint32_t nominated : 1;
};
static_assert(sizeof(PageRecord) == 12);

// The resident pages of each state of the chain, least recently used first. Each list is a ring
// through a record of its own, so a page is unlinked without knowing its state, which changes when
// a program moves its memory.
class Residents {
 public:
  static constexpr uint32_t kLastStamp = (1U << 31) - 1;

  Residents(const mpager_host& host, uint32_t max_states, uint32_t last_stamp = kLastStamp);

  uint32_t size() const { return ranks_.size(); }
  bool has_any(State state) const { return oldest_stamps_[state] != kEmpty; }
  mpager_page oldest(State state) const { return ends_[state].newer; }
  uint32_t oldest_stamp(State state) const { return oldest_stamps_[state]; }
  // The state of the least recently used page of all. There must be one.
  State state_of_oldest() const;
  // Pages in the least recently used `share` have stamps below the result; empty states do not.
  uint32_t stamp_limit(double share) const { return ranks_.limit_of_oldest(share); }

  PageRecord& record(mpager_page page) { return static_cast<PageRecord*>(host_.page_data)[page]; }

  void add_newest(mpager_page page, State state) {
    if (clock_ == last_stamp_) [[unlikely]] {
      rename({});
    }
    PageRecord& added = record(page);
    PageRecord& end = ends_[state];
    added.stamp = ++clock_;
    added.older = end.older;
    added.newer = kFirstEnd + state;
    link(end.older).newer = page;
    end.older = page;
    oldest_stamps_[state] = std::min(oldest_stamps_[state], clock_);
    states_ = std::max(states_, state + 1);
    ranks_.add(clock_);
  }

  void remove(mpager_page page) {
    const PageRecord& removed = record(page);
    link(removed.older).newer = removed.newer;
    link(removed.newer).older = removed.older;
    if (is_end(removed.older)) {
      oldest_stamps_[removed.older - kFirstEnd] =
          is_end(removed.newer) ? kEmpty : uint32_t{record(removed.newer).stamp};
    }
    ranks_.remove(removed.stamp);
  }

  // Moves the pages of state i to renamed[i], or nowhere if `renamed` is empty, and stamps all
  // pages afresh in the same order.
  void rename(std::span<const State> renamed);

 private:
  static constexpr uint32_t kEmpty = UINT32_MAX;
  static constexpr mpager_page kFirstEnd = MPAGER_NO_PAGE - chain::kMaxStates;

  static bool is_end(mpager_page id) { return id >= kFirstEnd; }
  PageRecord& link(mpager_page id) { return is_end(id) ? ends_[id - kFirstEnd] : record(id); }
  void clear();

  const mpager_host& host_;
  uint32_t last_stamp_;
  uint32_t clock_ = 0;
  uint32_t states_ = 0;  // no later state has a page
  std::vector<PageRecord> ends_;
  std::vector<uint32_t> oldest_stamps_;
  AgeRanks ranks_;
};

}  // namespace mpager::page_chain

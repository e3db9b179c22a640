#pragma once

#include <cstdint>
#include <deque>
#include <memory>
#include <span>

#include "common/chain/gap/gap_tracker.hpp"
#include "plugin/markov/gap_chain/companions.hpp"
#include "plugin/markov/gap_chain/sampler.hpp"

namespace mpager::gap_chain {

using chain::GapRecord;
using chain::GapSnapshot;
using chain::GapTable;

// In octaves of the index: how much less a miss matters if reading ahead is likely to cover it.
constexpr float kForeseenDiscount = 1.5F;

// All of a gap-chain policy but its rule. The policy passes its hooks on, and answers evict with
// evict_lowest or evict_chosen. Mapped pages, whose hits nobody sees, and pages just read ahead are
// victims only if there are no others.
class Model {
 public:
  // Each of the host's records, `record_bytes` long, must start with a GapRecord.
  explicit Model(mpager_host& host, size_t record_bytes = sizeof(GapRecord));

  void admit(const mpager_requests& misses);
  void access(const mpager_requests& hits);
  // The same for one page of a batch with these flags.
  void admit(Page page, uint32_t flags);
  void access(Page page, uint32_t flags) { note(page, flags, record(page).ahead); }
  void park(Page page);
  void remove(Page page);
  void resize() { sampler_.resize(host_.capacity); }
  std::unique_ptr<GapSnapshot> snapshot() { return tracker_.snapshot(); }
  // The table must live until the next one is adopted.
  void adopt(const GapTable& table) { table_ = &table; }

  // Pages that may be evicted: those resident, bar the mapped and the just read ahead.
  uint32_t on_offer() const { return on_offer_; }
  const GapRecord& record(Page page) const { return tracker_.record(page); }
  uint32_t age(Page page) const { return tracker_.age(page); }
  float index(Page page) const {
    return table_->index(record(page), age(page)) - (record(page).foreseen ? kForeseenDiscount : 0);
  }
  // For medians and w(p,q). It takes as long as some twenty indices.
  chain::GapOutlook outlook(Page page) const { return table_->outlook(record(page), age(page)); }

  // Evicts the candidates with the lowest `float score(const Candidate&)`; returns how many.
  template <typename Score>
  uint32_t evict_lowest(std::span<Page> victims, Score score) {
    return evict_ranked(victims, [&](std::span<Candidate> candidates) {
      for (Candidate& candidate : candidates) {
        candidate.score = score(candidate);
      }
    });
  }

  // The same with `void rank(std::span<Candidate>)`, which scores them all.
  template <typename Rank>
  uint32_t evict_ranked(std::span<Page> victims, Rank rank) {
    uint32_t count = 0;
    sampler_.take_lowest(victims.size(), rank, [&](Page page) {
      if (count == victims.size()) {
        return true;  // companions took its place
      }
      if (is_held(page)) {
        return false;
      }
      victims[count++] = withdraw(page);
      const uint32_t companions = find_companions(host_, tracker_, page, victims.subspan(count));
      for (const uint32_t end = count + companions; count < end; ++count) {
        withdraw(victims[count]);
      }
      return true;
    });
    return count > 0 ? count : evict_any(victims);
  }

  // Evicts pages one by one, each picked by `Page choose(std::span<const Page>)` from a few dozen
  // distinct candidates; returns how many.
  template <typename Choose>
  uint32_t evict_chosen(std::span<Page> victims, Choose choose) {
    uint32_t count = 0;
    while (count < victims.size() && gather_distinct()) {
      victims[count++] = withdraw(choose(std::span<const Page>(distinct_)));
    }
    return count > 0 ? count : evict_any(victims);
  }

 private:
  struct Marks {
    const chain::GapTracker* tracker;

    bool is_offered(Page page) const { return tracker->record(page).offered; }
    bool is_listed(Page page) const { return tracker->record(page).listed; }
    void set_listed(Page page, bool listed) const { tracker->record(page).listed = listed; }
  };

  struct ReadAhead {
    Page page;
    uint32_t admission;
  };

  bool is_held(Page page) const { return (host_.page_flags[page] & MPAGER_PAGE_HELD) != 0; }
  bool is_mapped(Page page) const { return (host_.page_flags[page] & MPAGER_PAGE_MAPPED) != 0; }
  void note(Page page, uint32_t flags, bool missed);
  void set_offered(GapRecord& state, bool offered);
  void offer(Page page, GapRecord& state, bool newcomer);
  Page withdraw(Page page);
  void end_oldest_grace();
  bool gather_distinct();
  uint32_t evict_any(std::span<Page> victims);

  mpager_host& host_;
  chain::GapTracker tracker_;
  const GapTable* table_ = &GapTable::unfitted();
  CandidateSampler<Marks> sampler_;
  std::deque<ReadAhead> read_ahead_;
  uint32_t admissions_ = 0;
  uint32_t on_offer_ = 0;
  Page hand_ = 0;
  std::vector<Page> distinct_;
};

}  // namespace mpager::gap_chain

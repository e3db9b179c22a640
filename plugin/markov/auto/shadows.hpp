#pragma once

#include <cstdint>
#include <vector>

#include "common/chain/page_sample.hpp"
#include "plugin/markov/auto/leaderboard.hpp"

namespace mpager::gap_chain {

// One miniature cache for each rule, fed with a spatial sample of the pages (SHARDS: Waldspurger
// and others, FAST 2015). They hold only pages that could be evicted: a mapped page leaves them
// all, and comes back when it is parked.
class Shadows {
 public:
  // Starts each with the sampled pages that the model has on offer.
  Shadows(mpager_host& host, const Model& model);
  Shadows(const Shadows&) = delete;
  Shadows& operator=(const Shadows&) = delete;

  static chain::PageSample sample_for(const mpager_host& host);
  const chain::PageSample& sample() const { return sample_; }
  uint64_t capacity() const { return host_.capacity >> sample_.shift(); }
  void resize();
  void drop_opening() { first_rule_ = kOpening + 1; }

  // These take sampled pages only.
  RuleSet missing(Page page) const;
  // Follows the model, which has just been told of the page.
  void update(Page page, bool newcomer);
  void remove(Page page);

 private:
  struct Marks {
    Shadows* shadows;
    uint8_t offered_bit;
    uint8_t listed_bit;

    bool is_offered(Page page) const { return (shadows->marks_of(page) & offered_bit) != 0; }
    bool is_listed(Page page) const { return (shadows->marks_of(page) & listed_bit) != 0; }
    void set_offered(Page page, bool on) const { set(page, offered_bit, on); }
    void set_listed(Page page, bool on) const { set(page, listed_bit, on); }
    void set(Page page, uint8_t bit, bool on) const {
      uint8_t& marks = shadows->marks_of(page);
      marks = on ? marks | bit : marks & ~bit;
    }
  };
  static_assert(2 * kRuleCount <= 8);

  struct Cache {
    Marks marks;
    CandidateSampler<Marks> sampler;
    uint32_t size = 0;
  };

  uint8_t& marks_of(Page page) { return marks_[sample_.block_of(page)]; }
  uint64_t room() const;
  static void withdraw(Cache& cache, Page page);
  void evict_one(size_t rule);

  const mpager_host& host_;
  const Model& model_;
  const chain::PageSample sample_;
  std::vector<uint8_t> marks_;  // by block of the sample
  std::vector<Cache> caches_;
  size_t first_rule_ = kOpening;
};

}  // namespace mpager::gap_chain

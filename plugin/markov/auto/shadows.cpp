#include "plugin/markov/auto/shadows.hpp"

#include <algorithm>

namespace mpager::gap_chain {
namespace {

constexpr uint64_t kLargestShadow = 1024;
// A pager pays for the shadows at its faults, so it samples more thinly while that leaves enough.
constexpr uint64_t kPagerThinning = 16;
constexpr uint64_t kSmallPagerShadow = 256;

}  // namespace

chain::PageSample Shadows::sample_for(const mpager_host& host) {
  const uint64_t capacity = std::min<uint64_t>(host.capacity, UINT32_MAX);
  const bool pager = (host.flags & (MPAGER_HOST_LIVE | MPAGER_HOST_PARKING)) != 0;
  return chain::PageSample::of(
      capacity, pager ? std::clamp(capacity / kPagerThinning, kSmallPagerShadow, kLargestShadow)
                      : kLargestShadow);
}

Shadows::Shadows(mpager_host& host, const Model& model)
    : host_(host), model_(model), sample_(sample_for(host)) {
  for (size_t rule = 0; rule < kRuleCount; ++rule) {
    const Marks marks{this, static_cast<uint8_t>(1 << (2 * rule)),
                      static_cast<uint8_t>(2 << (2 * rule))};
    caches_.push_back({marks, {marks, capacity(), host.random(&host)}});
  }
  for (uint32_t block = 0; sample_.page_in(block) < host.page_limit; ++block) {
    update(static_cast<Page>(sample_.page_in(block)), false);
  }
}

void Shadows::resize() {
  for (Cache& cache : caches_) {
    cache.sampler.resize(capacity());
  }
}

RuleSet Shadows::missing(Page page) const {
  const uint32_t block = sample_.block_of(page);
  const uint8_t marks = block < marks_.size() ? marks_[block] : 0;
  RuleSet rules;
  for (size_t rule = 0; rule < kRuleCount; ++rule) {
    rules[rule] = (marks & caches_[rule].marks.offered_bit) == 0;
  }
  return rules;
}

uint64_t Shadows::room() const {
  const uint64_t spared = host_.resident - std::min(host_.resident, model_.on_offer());
  return std::max<uint64_t>(1,
                            (host_.capacity - std::min(host_.capacity, spared)) >> sample_.shift());
}

void Shadows::update(Page page, bool newcomer) {
  if (sample_.block_of(page) >= marks_.size()) {
    marks_.resize(size_t{sample_.block_of(page)} + 1);
  }
  for (size_t rule = first_rule_; rule < kRuleCount; ++rule) {
    Cache& cache = caches_[rule];
    if (!model_.record(page).offered) {
      withdraw(cache, page);
      continue;
    }
    const bool entering = !cache.marks.is_offered(page);
    if (entering) {
      while (cache.size >= room()) {
        evict_one(rule);
      }
      cache.marks.set_offered(page, true);
      ++cache.size;
    }
    cache.sampler.offer(page, entering && newcomer);
  }
}

void Shadows::remove(Page page) {
  if (sample_.block_of(page) < marks_.size()) {
    for (Cache& cache : caches_) {
      withdraw(cache, page);
    }
  }
}

void Shadows::withdraw(Cache& cache, Page page) {
  cache.size -= cache.marks.is_offered(page) ? 1 : 0;
  cache.marks.set_offered(page, false);
}

void Shadows::evict_one(size_t rule) {
  Cache& cache = caches_[rule];
  cache.sampler.take_lowest(
      1, [&](std::span<Candidate> candidates) { kRules[rule].rank(model_, candidates); },
      [&](Page page) {
        withdraw(cache, page);
        return true;
      });
}

}  // namespace mpager::gap_chain

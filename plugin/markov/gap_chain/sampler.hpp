#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

#include "plugin/markov/gap_chain/candidate.hpp"

namespace mpager::gap_chain {

constexpr uint64_t kSamplesPerAsk = 20;
constexpr uint64_t kSamplesPerVictim = 4;
constexpr double kProbation = 0.01;

// Finds good victims among the pages on offer without keeping them in order. The candidates are a
// random sample, the latest runners-up, the pages offered last (a loop's best victims, which a
// sample would miss) and the newcomers, each of which comes up once after a short probation.
//
// The owner keeps two bits for each page, which `Marks` reads and writes: whether it is on offer,
// and whether it is listed here. Withdrawing a page only clears the first; its entry is dropped
// when a sample next meets it.
template <typename Marks>
class CandidateSampler {
 public:
  CandidateSampler(Marks marks, uint64_t capacity, uint64_t seed) : marks_(marks), random_(seed) {
    latest_.fill(plugin::kNoPage);
    runners_up_.fill(plugin::kNoPage);
    resize(capacity);
  }

  void resize(uint64_t capacity) {
    probation_ = std::max<size_t>(1, static_cast<size_t>(capacity * kProbation)) - 1;
  }

  // The page must be marked as on offer.
  void offer(Page page, bool newcomer) {
    if (!marks_.is_listed(page)) {
      marks_.set_listed(page, true);
      listed_.push_back(page);
    }
    latest_[offers_++ % latest_.size()] = page;
    if (newcomer) {
      newcomers_.push_back(page);
      if (newcomers_.size() > probation_ + kMostNewcomersDue) {
        newcomers_.pop_front();
      }
    }
  }

  // The page's marks are about to be wiped, after which it could be listed twice.
  void forget(Page page) {
    if (marks_.is_listed(page) && ++forgotten_ > listed_.size() / 4) {
      drop_stale_entries();
    }
  }

  // Candidates for `wanted` victims. A page may appear twice. Empty only if none is on offer.
  std::span<Candidate> gather(uint32_t wanted) {
    candidates_.clear();
    for (const Page page : runners_up_) {
      add(page, false);
    }
    for (size_t back = 1; back <= std::min(kLatestPerAsk + wanted - 1, latest_.size()); ++back) {
      add(latest_[(offers_ - back) % latest_.size()], false);
    }
    if (newcomers_.size() > probation_) {
      const auto due_end = newcomers_.end() - static_cast<ptrdiff_t>(probation_);
      const auto due = std::min<ptrdiff_t>(due_end - newcomers_.begin(), 2 * wanted);
      std::for_each(due_end - due, due_end, [&](Page page) { add(page, true); });
      newcomers_.erase(newcomers_.begin(), due_end);
    }
    add_sample(kSamplesPerAsk + kSamplesPerVictim * wanted);
    return candidates_;
  }

  // Passes up to `wanted` candidates, lowest first as `rank` scores them, to `take`, which
  // withdraws the page or returns false. Returns how many were taken.
  template <typename Rank, typename Take>
  uint32_t take_lowest(uint32_t wanted, Rank rank, Take take) {
    rank(gather(wanted));
    uint32_t taken = 0;
    size_t next = 0;
    for (size_t sorted = 0; next < candidates_.size() && taken < wanted; ++next) {
      if (next == sorted) {
        sorted += sort_lowest(std::span(candidates_).subspan(next), wanted - taken);
      }
      const Page page = candidates_[next].page;
      taken += marks_.is_offered(page) && take(page) ? 1 : 0;
    }
    keep_runner_up(next);
    return taken;
  }

 private:
  static constexpr size_t kLatestPerAsk = 4;
  static constexpr size_t kMostNewcomersDue = 256;
  static constexpr size_t kRunnersUp = 4;
  static constexpr size_t kDrawsAtOnce = 128;

  void add(Page page, bool newcomer) {
    if (page != plugin::kNoPage && marks_.is_offered(page)) {
      candidates_.push_back({page, newcomer});
    }
  }

  uint32_t random_entry() {
    random_ = random_ * 6364136223846793005 + 1442695040888963407;
    return static_cast<uint32_t>((random_ >> 32) * listed_.size() >> 32);
  }

  void add_sample(size_t count) {
    const size_t enough = candidates_.size() + count;
    while (listed_.size() > count && candidates_.size() < enough) {
      add_random_entries(std::min(enough - candidates_.size(), kDrawsAtOnce));
    }
    if (listed_.size() <= count) {
      for (size_t entry = listed_.size(); entry-- > 0;) {
        add(listed_[entry], false);
        drop_if_stale(entry);
      }
    }
  }

  // In passes without branches, so that the cache misses of each overlap.
  void add_random_entries(size_t count) {
    std::array<uint32_t, kDrawsAtOnce> entries;
    const size_t first = candidates_.size();
    candidates_.resize(first + count);
    Candidate* const drawn = &candidates_[first];
    for (size_t draw = 0; draw < count; ++draw) {
      entries[draw] = random_entry();
      drawn[draw].page = listed_[entries[draw]];
    }
    size_t fresh = 0;
    size_t stale = 0;
    for (size_t draw = 0; draw < count; ++draw) {
      const Page page = drawn[draw].page;
      const bool offered = marks_.is_offered(page);
      drawn[fresh].page = page;
      entries[stale] = entries[draw];
      fresh += offered ? 1 : 0;
      stale += offered ? 0 : 1;
    }
    candidates_.resize(first + fresh);
    for (const uint32_t entry : std::span(entries).first(stale)) {
      drop_if_stale(entry);
    }
  }

  void drop_if_stale(size_t entry) {
    if (entry < listed_.size() && !marks_.is_offered(listed_[entry])) {
      marks_.set_listed(listed_[entry], false);
      listed_[entry] = listed_.back();
      listed_.pop_back();
    }
  }

  void drop_stale_entries() {
    for (const Page page : listed_) {
      marks_.set_listed(page, false);
    }
    std::erase_if(listed_, [&](Page page) {
      const bool keep = marks_.is_offered(page) && !marks_.is_listed(page);
      if (keep) {
        marks_.set_listed(page, true);
      }
      return !keep;
    });
    forgotten_ = 0;
  }

  // The few best may be copies of the victims.
  void keep_runner_up(size_t first) {
    for (const size_t end = std::min(first + kRunnersUp, candidates_.size()); first < end;
         ++first) {
      sort_lowest(std::span(candidates_).subspan(first), 1);
      if (marks_.is_offered(candidates_[first].page)) {
        runners_up_[asks_++ % kRunnersUp] = candidates_[first].page;
        return;
      }
    }
  }

  Marks marks_;
  uint64_t random_;
  std::vector<Page> listed_;
  size_t forgotten_ = 0;
  std::array<Page, 128> latest_;
  size_t offers_ = 0;
  std::deque<Page> newcomers_;
  size_t probation_ = 0;
  std::array<Page, kRunnersUp> runners_up_;
  size_t asks_ = 0;
  std::vector<Candidate> candidates_;
};

}  // namespace mpager::gap_chain

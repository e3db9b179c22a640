#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <deque>
#include <span>
#include <vector>

#include "plugin/support/policy.hpp"

namespace mpager::gap_chain {

using plugin::Page;

constexpr uint64_t kSamplesPerAsk = 12;
constexpr uint64_t kSamplesPerVictim = 12;
constexpr double kProbation = 0.01;

struct Candidate {
  Page page;
  bool newcomer = false;  // its probation has just ended
  float score = 0;
};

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
        sorted = sort_next(next, wanted - taken);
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

  void add(Page page, bool newcomer) {
    if (page != plugin::kNoPage && marks_.is_offered(page)) {
      candidates_.push_back({page, newcomer});
    }
  }

  size_t random_entry() {
    random_ = random_ * 6364136223846793005 + 1442695040888963407;
    return (random_ >> 32) * listed_.size() >> 32;
  }

  void add_sample(size_t count) {
    if (listed_.size() <= count) {
      for (size_t entry = listed_.size(); entry-- > 0;) {
        add_or_drop(entry);
      }
      return;
    }
    while (count > 0 && !listed_.empty()) {
      count -= add_or_drop(random_entry()) ? 1 : 0;
    }
  }

  bool add_or_drop(size_t entry) {
    const Page page = listed_[entry];
    if (marks_.is_offered(page)) [[likely]] {
      candidates_.push_back({page});
      return true;
    }
    marks_.set_listed(page, false);
    listed_[entry] = listed_.back();
    listed_.pop_back();
    return false;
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

  // Moves the lowest `count` of the candidates from `first` on to the front of them, in order, and
  // returns where they end.
  size_t sort_next(size_t first, size_t count) {
    const std::span rest = std::span(candidates_).subspan(first);
    if (count == 1) {
      std::swap(rest.front(), *std::ranges::min_element(rest, {}, &Candidate::score));
      return first + 1;
    }
    const auto end = rest.begin() + static_cast<ptrdiff_t>(std::min(count, rest.size()));
    std::ranges::nth_element(rest, end, {}, &Candidate::score);
    std::ranges::sort(rest.begin(), end, {}, &Candidate::score);
    return first + static_cast<size_t>(end - rest.begin());
  }

  void keep_runner_up(size_t first) {
    const Candidate* best = nullptr;
    for (const Candidate& candidate : std::span(candidates_).subspan(first)) {
      if ((best == nullptr || candidate.score < best->score) && marks_.is_offered(candidate.page)) {
        best = &candidate;
      }
    }
    if (best != nullptr) {
      runners_up_[asks_++ % kRunnersUp] = best->page;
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

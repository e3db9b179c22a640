#include "sim/pager_replay.hpp"

#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "sim/mapped_window.hpp"
#include "sim/read_ahead.hpp"

namespace mpager::sim {
namespace {

constexpr uint64_t kNsPerUs = 1000;

class PagerReplay {
 public:
  PagerReplay(const trace::Trace& trace, PolicyHost& host, const ReplayOptions& options)
      : requests_(trace.requests),
        options_(options),
        host_(host),
        victims_(std::min<uint64_t>(options.capacity, trace.page_numbers.size())),
        seen_(trace.page_numbers.size()),
        upcoming_(options.next_uses.empty() ? 0 : trace.page_numbers.size()) {
    if (options.pager.parking) {
      window_.emplace(host, trace.page_numbers.size());
      if (options.pager.mapped_percent != 0) {
        window_->rules().fix_share(static_cast<double>(options.pager.mapped_percent) / 100);
      }
    }
    if (options.pager.prefetch) {
      read_ahead_.emplace(host, trace.page_numbers);
    }
  }

  ReplayResult run() {
    for (; position_ < requests_.size() && !host_.failed(); ++position_) {
      if (position_ == options_.warmup) {
        counts_ = {};
      }
      serve(requests_[position_]);
    }
    ReplayResult result{.requests = position_ - std::min(position_, options_.warmup)};
    if (result.requests == 0) {
      counts_ = {};
    }
    result.misses = counts_.misses;
    if (window_) {
      result.pager.parking = {counts_.soft_faults,
                              std::round(window_->rules().mapped_share() * 1000) / 1000};
    }
    if (read_ahead_) {
      result.pager.prefetch = counts_.prefetch;
    }
    return result;
  }

  uint64_t position() const { return position_; }

 private:
  struct Counts {
    uint64_t misses = 0;
    uint64_t soft_faults = 0;
    PrefetchCounts prefetch;
  };

  void serve(PageId page) {
    if (window_ && window_->is_mapped(page)) {
      return;
    }
    mpager_requests request = make_requests({&page, 1}, time_);
    if (!upcoming_.empty()) {
      upcoming_[page] = options_.next_uses[position_];
      request.next_use = &upcoming_[page];
    }
    if (!host_.is_resident(page)) {
      serve_miss(page, request);
    } else if (read_ahead_ && read_ahead_->is_unused(page)) {
      serve_first_use(page, request);
      fetch(read_ahead_->after_use(page));
    } else {
      serve_hit(page, request);
    }
    if (window_) {
      window_->trim(time_);
    }
  }

  void serve_miss(PageId page, const mpager_requests& request) {
    ++counts_.misses;
    make_room(1, &request);
    if (window_) {
      window_->map_new(page);
      // A first touch reads nothing in the pager, and no policy could have spared it.
      if (seen_[page]) {
        window_->rules().note_hard_fault(options_.pager.hard_fault_us * kNsPerUs);
      }
      seen_[page] = true;
    }
    host_.admit(request);
    note_served(page);
    if (read_ahead_) {
      fetch(read_ahead_->after_miss(page));
    }
  }

  void serve_first_use(PageId page, const mpager_requests& request) {
    ++counts_.prefetch.used;
    if (window_) {
      window_->map_new(page);
      // As in the pager: it costs what a soft fault does, but more parking makes it rarer.
      window_->rules().note_hard_fault(options_.pager.soft_fault_us * kNsPerUs);
    }
    host_.access(request);
    note_served(page);
  }

  void serve_hit(PageId page, const mpager_requests& request) {
    if (window_) {
      ++counts_.soft_faults;
      window_->map_parked(page);
      window_->rules().note_soft_fault(options_.pager.soft_fault_us * kNsPerUs);
    }
    host_.access(request);
    note_served(page);
  }

  void note_served(PageId page) {
    last_ = page;
    ++time_;
  }

  void fetch(std::span<const PageId> pages) {
    if (pages.empty()) {
      return;
    }
    counts_.prefetch.prefetched += pages.size();
    make_room(pages.size(), nullptr);
    mpager_requests batch = make_requests(pages, time_, MPAGER_REQUEST_PREFETCHED);
    if (!upcoming_.empty()) {
      fetched_next_uses_.clear();
      for (const PageId page : pages) {
        fetched_next_uses_.push_back(upcoming_[page]);
      }
      batch.next_use = fetched_next_uses_.data();
    }
    host_.admit(batch);
  }

  // Held victims go back only at the end, so that a policy which insists on them cannot loop.
  void make_room(uint64_t pages, const mpager_requests* miss) {
    held_victims_.clear();
    while (!host_.failed()) {
      const uint64_t needed = host_.resident() + held_victims_.size() + pages;
      if (needed <= host_.capacity()) {
        break;
      }
      evict(needed - host_.capacity(), miss);
    }
    for (const PageId page : held_victims_) {
      host_.set_flag(page, MPAGER_PAGE_MAPPED | MPAGER_PAGE_HELD, true);
      host_.restore(page, time_);
    }
  }

  void evict(uint32_t wanted, const mpager_requests* miss) {
    const uint32_t count = host_.evict({.size = sizeof(mpager_eviction),
                                        .wanted = wanted,
                                        .room = host_.resident(),
                                        .last = last_,
                                        .incoming = miss != nullptr ? miss->pages[0] : kNoPage,
                                        .time = time_,
                                        .request = miss},
                                       victims_.data());
    for (const PageId page : std::span(victims_).first(count)) {
      if (window_ && window_->is_held(page)) {
        held_victims_.push_back(page);
        continue;
      }
      if (window_) {
        window_->note_evicted(page);
      }
      if (read_ahead_) {
        read_ahead_->note_evicted(page);
      }
    }
  }

  const std::span<const PageId> requests_;
  const ReplayOptions& options_;
  PolicyHost& host_;
  std::optional<MappedWindow> window_;
  std::optional<ReadAhead> read_ahead_;
  std::vector<PageId> victims_;
  std::vector<PageId> held_victims_;
  std::vector<bool> seen_;
  std::vector<uint64_t> upcoming_;  // each page's next use, if the policy needs the future
  std::vector<uint64_t> fetched_next_uses_;
  uint64_t position_ = 0;  // in the trace
  uint64_t time_ = 0;      // in the requests that the policy has seen
  PageId last_ = kNoPage;
  Counts counts_;
};

}  // namespace

ReplayResult replay_as_pager(const trace::Trace& trace, PolicyHost& host,
                             const ReplayOptions& options, uint64_t& served) {
  PagerReplay replay(trace, host, options);
  ReplayResult result = replay.run();
  served = replay.position();
  return result;
}

}  // namespace mpager::sim

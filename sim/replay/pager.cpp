#include <algorithm>
#include <cmath>
#include <optional>
#include <vector>

#include "sim/replay/mapped_window.hpp"
#include "sim/replay/read_ahead.hpp"
#include "sim/replay/replay_loops.hpp"

namespace mpager::sim {
namespace {

constexpr uint64_t kNsPerUs = 1000;

class PagerReplay final : public Replay {
 public:
  PagerReplay(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options)
      : Replay(trace, policy, options) {
    if (options.pager.parking) {
      window_.emplace(host_);
      if (options.pager.mapped_percent != 0) {
        window_->rules().fix_share(static_cast<double>(options.pager.mapped_percent) / 100);
      }
    }
    if (options.pager.prefetch) {
      read_ahead_.emplace(host_, trace.page_numbers);
    }
  }

 private:
  struct Counts {
    uint64_t soft_faults = 0;
    PrefetchCounts prefetch;
  };

  void serve_requests(std::span<const PageId> pages, const trace::Columns& /*columns*/) override {
    grow_to(trace_.page_numbers.size());
    for (size_t row = 0; row < pages.size() && !host_.failed(); ++row, ++position_) {
      if (position_ == options_.warmup) {
        counts_ = {};
      }
      serve_request(pages[row]);
    }
  }

  void grow_to(PageId pages) {
    seen_.resize(pages);
    upcoming_.resize(options_.next_uses.empty() ? 0 : pages);
    if (window_) {
      window_->grow_to(pages);
    }
    if (read_ahead_) {
      read_ahead_->grow_to(pages);
    }
  }

  void complete(ReplayResult& result) override {
    if (position_ <= options_.warmup) {
      counts_ = {};
    }
    if (window_) {
      result.pager.parking = {counts_.soft_faults,
                              std::round(window_->rules().mapped_share() * 1000) / 1000};
    }
    if (read_ahead_) {
      result.pager.prefetch = counts_.prefetch;
    }
  }

  void serve_request(PageId page) {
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
    misses_.note_miss(position_);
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
      evict_unheld(needed - host_.capacity(), miss);
    }
    for (const PageId page : held_victims_) {
      host_.set_flag(page, MPAGER_PAGE_MAPPED | MPAGER_PAGE_HELD, true);
      host_.restore(page, time_);
    }
  }

  void evict_unheld(uint32_t wanted, const mpager_requests* miss) {
    for (const PageId page : evict(wanted, last_, time_, miss)) {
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

  std::optional<MappedWindow> window_;
  std::optional<ReadAhead> read_ahead_;
  std::vector<PageId> held_victims_;
  std::vector<bool> seen_;
  std::vector<uint64_t> upcoming_;  // each page's next use, if the policy needs the future
  std::vector<uint64_t> fetched_next_uses_;
  uint64_t time_ = 0;  // in the requests that the policy has seen
  PageId last_ = kNoPage;
  Counts counts_;
};

}  // namespace

std::unique_ptr<Replay> start_pager_replay(const TraceView& trace, const PolicySpec& policy,
                                           const ReplayOptions& options) {
  return std::make_unique<PagerReplay>(trace, policy, options);
}

}  // namespace mpager::sim

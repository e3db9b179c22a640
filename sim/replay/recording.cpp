#include <algorithm>
#include <cmath>
#include <deque>

#include "common/engine/engine_channels.hpp"
#include "common/policy/live_policy.hpp"
#include "sim/replay/replay_loops.hpp"

namespace mpager::sim {
namespace {

using trace::EventKind;

constexpr double kMostPages = 0x1p62;

class RecordingReplay : PageLedger {
 public:
  RecordingReplay(const trace::Trace& trace, const trace::Recording& recording,
                  const PolicySpec& policy, const ReplayOptions& options)
      : page_numbers_(trace.page_numbers),
        recording_(recording),
        options_(options),
        pages_(trace.page_numbers.size()),
        settings_(scaled(recording.settings.front())),
        policy_(policy, std::make_shared<StallWatch>(), *this, settings_.held) {
    policy_.start(
        {.capacity = settings_.capacity, .seed = options.seed, .flags = MPAGER_HOST_PARKING});
    require_started(policy_.host());
  }

  ReplayResult run() {
    for (const trace::RecordedEvent& event : recording_.events) {
      apply(event);
      require_working(policy_.host(), time_);
    }
    result_.count(time_, options_.warmup, misses_);
    result_.hard_faults = hard_faults_;
    result_.report = policy_.report();
    result_.refits = policy_.host().refits();
    require_working(policy_.host(), time_);
    return result_;
  }

 private:
  struct Page {
    Entry entry;
    bool existed = false;
  };

  PageId page_limit() const override { return pages_.size(); }
  Entry entry(PageId page) const override { return pages_[page].entry; }
  uint64_t page_number(PageId page) const override { return page_numbers_[page]; }

  double factor() const {
    return static_cast<double>(options_.capacity) /
           static_cast<double>(recording_.settings.front().budget);
  }

  trace::EngineSettings scaled(const trace::EngineSettings& recorded) const {
    const auto scale = [this](uint64_t pages, double least, double most) {
      return static_cast<uint64_t>(
          std::clamp(std::round(static_cast<double>(pages) * factor()), least, most));
    };
    const uint64_t capacity = scale(recorded.capacity, 1, kMostPages);
    // A pager with more memory does not look much further ahead.
    return {.capacity = capacity,
            .batch = scale(recorded.batch, 1,
                           std::clamp<double>(recorded.batch, 1, EngineChannels::kLargestBatch)),
            .held = scale(recorded.held, 0,
                          static_cast<double>(std::min(recorded.held, capacity - 1)))};
  }

  void apply(const trace::RecordedEvent& event) {
    if (event.kind == EventKind::kSettings) {
      resize(scaled(recording_.settings[event.subject]));
    } else if (event.kind == EventKind::kEvict) {
      // The pager evicts in batches, and keeps room for more than its policy knows of.
      evict_down_to(
          static_cast<uint64_t>(std::min(std::round(event.subject * factor()), kMostPages)));
    } else if (event.kind == EventKind::kPark) {
      policy_.park(event.subject);
    } else if (event.kind == EventKind::kRemove) {
      leave_memory(event.subject);
      policy_.remove(event.subject);
    } else {
      touch(event);
    }
  }

  void resize(const trace::EngineSettings& settings) {
    if (std::exchange(settings_, settings).capacity != settings.capacity) {
      policy_.resize(settings.capacity);
    }
  }

  void touch(const trace::RecordedEvent& event) {
    Page& page = pages_[event.subject];
    const bool is_request = event.flags == 0;
    const bool is_miss = !page.entry.evictable;
    // A guess that has lost its point here: reading ahead what is present, or keeping what is gone.
    if (!is_request && is_miss == (event.kind == EventKind::kAccess)) {
      return;
    }
    if (is_miss) {
      evict_down_to(settings_.capacity - 1);
      ++resident_;
      if (is_request && misses_.counts(time_)) {
        misses_.note_miss(time_);
        hard_faults_ += page.existed ? 1 : 0;
      }
    }
    page.existed = true;
    page.entry.evictable = true;
    ++page.entry.generation;
    policy_.touch(event.subject, event.kind != EventKind::kAdmitParked, event.flags);
    time_ += is_request ? 1 : 0;
  }

  void leave_memory(PageId page) {
    resident_ -= std::exchange(pages_[page].entry.evictable, false) ? 1 : 0;
  }

  void evict_down_to(uint64_t pages) {
    while (resident_ > pages) {
      refill_victims();
      if (victims_.empty()) {
        return;
      }
      if (entry(victims_.front().page).generation == victims_.front().generation) {
        leave_memory(victims_.front().page);
      }
      victims_.pop_front();
    }
  }

  void refill_victims() {
    while (victims_.size() <= (EngineChannels::kBatchesReady - 1) * settings_.batch) {
      const std::span<const PageId> chosen = policy_.choose_victims(settings_.batch);
      if (chosen.empty()) {
        return;
      }
      for (const PageId page : chosen) {
        victims_.push_back({page, entry(page).generation});
      }
    }
  }

  const std::vector<uint64_t>& page_numbers_;
  const trace::Recording& recording_;
  const ReplayOptions& options_;
  std::vector<Page> pages_;
  trace::EngineSettings settings_;
  LivePolicy policy_;
  std::deque<Victim> victims_;
  uint64_t resident_ = 0;
  uint64_t time_ = 0;
  uint64_t hard_faults_ = 0;
  MissCounter misses_{options_.warmup};
  ReplayResult result_;
};

}  // namespace

ReplayResult replay_recording(const trace::Trace& trace, const trace::Recording& recording,
                              const PolicySpec& policy, const ReplayOptions& options) {
  return RecordingReplay(trace, recording, policy, options).run();
}

}  // namespace mpager::sim

#include "userspace/pager/reclaim/reclaimer.hpp"

#include <thread>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr int kRoundsWhenNotTight = 4;
// Faults that are further apart leave the other cores time to evict in peace.
constexpr uint64_t kSparseGapNs = 300'000;
// A parked page saves nothing, so it gets only a second or two to show that it is in use.
constexpr uint64_t kShedsParked = 16;
constexpr uint64_t kSkippedForEachHotPage = 8;
constexpr std::chrono::microseconds kPauseForWriter{500};
constexpr uint64_t kLongestSheddingNs = 100 * kMillisecondNs;
constexpr uint64_t kLongestStarvationNs = 200 * kMillisecondNs;

bool is_due(const Pressure& pressure) {
  return pressure.shortfall > 0 || pressure.window_excess >= 2 * pressure.budget.batch ||
         pressure.has_spare_ram;
}

}  // namespace

void Reclaimer::make_room() {
  const Pressure pressure = table_.pressure();
  reclaim(pressure, pressure.is_tight());
  engine_.flush();
}

// Threads may race here, which only blurs the mean.
uint64_t Reclaimer::note_gap(uint64_t now_ns) {
  const uint64_t gap = std::min(
      now_ns - std::min(now_ns, last_fault_ns_.load(std::memory_order_relaxed)), 4 * kSparseGapNs);
  const uint64_t mean = (15 * mean_gap_ns_.load(std::memory_order_relaxed) + gap) / 16;
  last_fault_ns_.store(now_ns, std::memory_order_relaxed);
  mean_gap_ns_.store(mean, std::memory_order_relaxed);
  return mean;
}

void Reclaimer::keep_up(uint64_t now_ns) {
  const Pressure pressure = table_.pressure();
  const bool is_for_background = note_gap(now_ns) > kSparseGapNs || evictor_.is_cheap();
  Background background = background_;
  // Well before room is tight, since read-ahead is dropped then. A fault that lacks a mapping
  // must wait too, or it would use up its tries before the background thread has run.
  const bool has_fallen_behind =
      (is_for_background && pressure.room < pressure.budget.reserve / 2) ||
      pressure.has_too_many_runs;
  if (has_fallen_behind || !is_for_background) {
    reclaim(pressure, has_fallen_behind || pressure.is_tight());
  } else if (background == Background::kWorking) {
    return;  // waking the engine now would put it on the program's core
  } else if ((is_due(pressure) || pressure.has_writing_to_do) &&
             background_.compare_exchange_strong(background, Background::kWorking)) {
    background_bell_.ring();
    return;
  }
  engine_.flush();
}

void Reclaimer::run_in_background() {
  while (true) {
    const uint32_t ticket = background_bell_.ticket();
    Background background = background_;
    if (background == Background::kStopped) {
      return;
    }
    if (background == Background::kWorking) {
      const Pressure pressure = table_.pressure();
      reclaim(pressure, pressure.is_tight());
      background_.compare_exchange_strong(background, Background::kIdle);
    } else {
      background_bell_.wait(ticket);
    }
  }
}

void Reclaimer::stop_background() {
  background_ = Background::kStopped;
  background_bell_.ring();
}

void Reclaimer::reclaim(const Pressure& before, bool must_wait) {
  if (before.has_writing_to_do) {
    writer_.wake();
  }
  if (!must_wait && !is_due(before)) [[likely]] {
    return;
  }
  const std::unique_lock lock =
      must_wait ? std::unique_lock(mutex_) : std::unique_lock(mutex_, std::try_to_lock);
  if (!lock) {
    return;
  }
  Pressure now = before;
  bool goes_on = true;
  for (int round = 1; goes_on; ++round) {
    const bool has_progressed = evictor_.run_round();
    // Faults may have made room in the store since those writes failed.
    const bool is_last_try =
        !has_progressed && now.room == 0 && now.has_failed_writes && !is_blocked_by_store();
    is_last_try ? table_.retry_failed_writes() : writer_.retry_after_pause();
    // Never for reads: this handler may be the one that must finish them.
    writer_.wait_while([&] {
      now = table_.pressure();
      return (now.is_on_trial || is_last_try || (now.is_tight() && now.shortfall == 0)) &&
             now.unfinished_writes > 0;
    });
    if (is_last_try || now.room > 0) {
      has_failed_last_try_ = now.room == 0 && now.shortfall == 0 && now.has_failed_writes;
    }
    note_starvation(now.room == 0 && !has_progressed && !now.has_failed_writes);
    goes_on =
        has_progressed && (now.is_tight() || (now.shortfall > 0 && round < kRoundsWhenNotTight));
  }
  if (now.has_spare_ram) {
    table_.return_spare_ram();
  }
}

// If those that were parked last have come straight back, their neighbours would too.
void Reclaimer::skip_hot_pages() {
  const Counters now = table_.progress().counters;
  const uint64_t parked = now.pages_parked - std::exchange(parked_before_, now.pages_parked);
  if (2 * (now.soft_faults - std::exchange(soft_faults_before_, now.soft_faults)) > parked) {
    table_.pass_over(kSkippedForEachHotPage * parked);
  }
}

bool Reclaimer::shed(uint64_t pages) {
  const uint64_t deadline = monotonic_ns() + kLongestSheddingNs;
  const uint64_t before = table_.progress().counters.pages_taken;
  const uint64_t unevictable_before = table_.pressure().unevictable;
  {
    const std::lock_guard lock(mutex_);
    skip_hot_pages();
    if (pages > 0) {
      evictor_.retry_unevictable_pages();
    }
  }
  uint64_t taken = 0;
  bool has_progressed = false;
  while (taken < pages && monotonic_ns() < deadline) {
    writer_.retry_after_pause();
    const Pressure now = table_.pressure();
    // Pages that cannot be written, or not so fast, would only move to the pager's RAM.
    if (now.unfinished_writes > Budget::kLargestBatch) {
      std::this_thread::sleep_for(kPauseForWriter);
      continue;
    }
    const std::lock_guard lock(mutex_);
    const auto most = std::min<uint64_t>(pages - taken, Evictor::kPagesShedAtOnce);
    if (now.has_failed_writes || now.unevictable > unevictable_before + pages ||
        !evictor_.shed_round(most, now.frames < kShedsParked * pages)) {
      break;
    }
    has_progressed = true;
    taken = table_.progress().counters.pages_taken - before;
  }
  make_room();  // which also returns the freed RAM
  return has_progressed;
}

void Reclaimer::evict(KeyRange range) {
  const std::lock_guard lock(mutex_);
  evictor_.evict(range);
  table_.return_spare_ram();
}

bool Reclaimer::is_blocked_by_store() const {
  const Pressure now = table_.pressure();
  return has_failed_last_try_ && writer_.has_just_failed() && now.room == 0 &&
         now.has_failed_writes && now.unfinished_writes == 0;
}

void Reclaimer::note_starvation(bool is_starved) {
  const uint64_t now = monotonic_ns();
  if (!is_starved || starved_since_ns_ == 0) {
    starved_since_ns_ = is_starved ? now : 0;
  }
  may_overdraw_ = is_starved && now - starved_since_ns_ > kLongestStarvationNs;
}

}  // namespace mpager

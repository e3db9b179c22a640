// What the table counts, and the stall that it adds up and predicts.
#include <algorithm>

#include "common/base/clock.hpp"
#include "userspace/pager/table/table_lock.hpp"

namespace mpager {
namespace {

constexpr uint64_t kParkingNs = 5'000;
// Longer times are the scheduler's or a reclaim's doing, and would swamp the sums.
constexpr uint64_t kDearestSoftNs = 37'000;
constexpr uint64_t kDearestHardNs = 500'000;

}  // namespace

void PageTable::note_times(std::span<const FaultTime> faults, uint64_t unseen_ns, Counters& spent) {
  const Lock lock(*this);
  const uint64_t reclaim_ns = spent.reclaim_ns;
  for (const auto stage : {&Counters::read_ns, &Counters::install_ns, &Counters::reclaim_ns}) {
    counters_.*stage += std::exchange(spent.*stage, 0);
  }
  const uint64_t stall_before_ns = stall_.total_ns();
  for (const auto [cost, ns, woken_ns] : faults) {
    // New memory takes a fault natively too, but no wait for room.
    const uint64_t stalled_ns =
        cost == FaultCost::kFirstTouch ? std::min(ns, reclaim_ns) : ns + unseen_ns;
    if (cost >= FaultCost::kSoft || (cost != FaultCost::kNone && counters_.pages_taken > 0)) {
      stall_.note_wait(woken_ns - stalled_ns, woken_ns);
    }
    if (cost >= FaultCost::kFirstTouch) {
      latency_ns_.record(ns);
    }
    if (cost == FaultCost::kSoft) {
      window_rules_.note_soft_fault(std::min(stalled_ns, kDearestSoftNs) + kParkingNs);
    } else if (cost == FaultCost::kHard) {
      window_rules_.note_hard_fault(std::min(stalled_ns, kDearestHardNs));
    }
  }
  stall_page_ns_ += static_cast<double>(stall_.total_ns() - stall_before_ns) *
                    static_cast<double>(uncompressed());
}

PagerProgress PageTable::progress() {
  const Lock lock(*this);
  return sums();
}

PagerStatus PageTable::status() {
  PagerStatus status;
  status.engine = engine_.status();
  const Lock lock(*this);
  static_cast<PagerProgress&>(status) = sums();
  status.latency_ns = latency_ns_;
  // Reuse within the mapped window is invisible, so the curve says nothing about smaller sizes.
  status.miss_curve = miss_curve_.points(window_rules_.mapped_limit());
  status.stall_curve = curve_since(curve_start_);
  status.pinned_pages = pinned_;
  const Store::Usage store = store_.usage();
  status.store_ram_pages = store.ram;
  status.pages_in_store_ram = store.pages_in_ram;
  status.slots_in_use = contents_.slots.in_use();
  status.store_pages = contents_.slots.extent();
  status.mapped_share = engine_.wants_hits() ? window_rules_.mapped_share() : 1;
  return status;
}

StallRecord PageTable::stall_record() {
  const Lock lock(*this);
  return record_now();
}

StallCurve PageTable::stall_curve(const StallRecord& since) {
  const Lock lock(*this);
  return curve_since(since.now_ns > curve_start_.now_ns ? since : curve_start_);
}

StallRecord PageTable::record_now() const {
  return {monotonic_ns(), stall_.total_ns(), stall_page_ns_, miss_curve_.reuses_by_distance()};
}

StallCurve PageTable::curve_since(const StallRecord& since) const {
  // A job may thrash just below the ample budget, and mpager's own RAM grows a little with it.
  const uint64_t seen = counters_.peak_unique + counters_.peak_outside;
  const uint64_t all = seen + seen / 64 + 2 * kMiB / kPageBytes;
  const Budget ample(all * kPageBytes);
  return StallCurve::predict(since, record_now(),
                             {.budget = steered_budget(),
                              .managed = counters_.peak_unique,
                              .ample = all + ample.reserve + ample.batch * 3 / 2});
}

void PageTable::restart_curve() {
  curve_start_ = record_now();
  curve_budget_ = steered_budget();
}

PagerProgress PageTable::sums() const {
  const Store::Usage store = store_.usage();
  return {.counters = counters_,
          .stall_ns = stall_.total_ns(),
          .ceiling_pages = whole_budget_.pages,
          .budget_pages = steered_budget(),
          .spare_pages = spare_pages(),
          .unique_pages = unique_pages(),
          .resident_pages = resident(),
          .total_pages = total(),
          .alias_pages = aliases_,
          .managed_pages = pages_.in_use(),
          .pager_pages = contents_.frames.in_use() + contents_.frames.ram().spares() + store.ram +
                         store.spare_ram};
}

// Pages that came back from a shared slot count once, as they would natively.
uint64_t PageTable::unique_pages() const {
  const uint64_t slot_sharers = excess(contents_.slots.extra_references(), contents_.transfers());
  return excess(pages_.in_use(), aliases_ - aliases_with_slots_ + slot_sharers + zero_copies_);
}

void PageTable::note_peaks() {
  counters_.peak_resident = std::max(counters_.peak_resident, resident());
  counters_.peak_total = std::max(counters_.peak_total, total());
  high_water_ = std::max(high_water_, total());
  counters_.peak_unique = std::max(counters_.peak_unique, unique_pages());
  counters_.peak_managed = std::max(counters_.peak_managed, pages_.in_use());
  counters_.peak_unevictable = std::max(counters_.peak_unevictable, unevictable_.size());
}

}  // namespace mpager

#pragma once

#include <atomic>
#include <mutex>

#include "userspace/pager/reclaim/evictor.hpp"

namespace mpager {

// Decides when, and on which thread, the evictor runs, so that the reserve stays free and the
// mapped window within its share. Whoever serves a fault calls it before the program goes on, which
// is what slows a program that outruns the store. None of its work may be asked for under a lock.
class Reclaimer {
 public:
  Reclaimer(PageTable& table, Engine& engine, Evictor& evictor, Writer& writer)
      : table_(table), engine_(engine), evictor_(evictor), writer_(writer) {}

  // Cheap when nothing is due. It gives up early if a space has an event that must be read first.
  void make_room();
  // For after a fault. The same, but while there is room to spare the work is left to the
  // background thread, if faults are sparse or pages leave many to a system call. Each such call
  // interrupts the cores that run the program, which in a storm of faults costs more than it saves.
  void keep_up(uint64_t now_ns);
  // Takes so many pages from the program though there is room, or as many as a moment allows.
  // False if none would go.
  bool shed(uint64_t pages);
  // Evicts what it can of the range.
  void evict(KeyRange range);

  void run_in_background();
  void stop_background();

  // There is no room, because writes have just failed.
  bool is_blocked_by_store() const;
  // Nothing could be evicted for so long that faults are served beyond the budget.
  bool may_overdraw() const { return may_overdraw_.load(std::memory_order_relaxed); }

 private:
  enum class Background : uint8_t { kIdle, kWorking, kStopped };

  void reclaim(const Pressure& before, bool must_wait);
  // Returns the recent mean time between faults.
  uint64_t note_gap(uint64_t now_ns);
  void skip_hot_pages();
  void note_starvation(bool is_starved);

  PageTable& table_;
  Engine& engine_;
  Evictor& evictor_;
  Writer& writer_;
  std::atomic<bool> may_overdraw_ = false;
  std::atomic<bool> has_failed_last_try_ = false;
  std::atomic<Background> background_ = Background::kIdle;
  Doorbell background_bell_;
  std::atomic<uint64_t> last_fault_ns_ = 0;
  std::atomic<uint64_t> mean_gap_ns_ = 0;

  std::mutex mutex_;
  uint64_t starved_since_ns_ = 0;
  uint64_t parked_before_ = 0;
  uint64_t soft_faults_before_ = 0;
};

}  // namespace mpager

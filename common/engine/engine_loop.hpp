#pragma once

#include <memory>
#include <vector>

#include "common/engine/engine_channels.hpp"
#include "common/engine/page_stamps.hpp"
#include "common/engine/recorder.hpp"
#include "common/engine/refit_scheduler.hpp"
#include "common/engine/swap_backlog.hpp"
#include "common/policy/live_policy.hpp"

namespace mpager {

// The work of the engine thread. The policy in charge may believe in pages that are gone, which
// costs a wasted choice at worst. But every evictable page must be resident in it, or be a victim
// in the queue, or have an event on its way; when that may no longer hold, it is resynchronised.
class EngineLoop {
 public:
  EngineLoop(const EngineOptions& options, PolicySpec first_policy,
             std::shared_ptr<EngineChannels> channels, const PageLedger& ledger);

  // Returns when asked to stop. If the thread is disowned, another calls this to carry on.
  void run();

 private:
  void abandon_stalled_policy();
  void start(std::unique_ptr<LivePolicy>& slot, PolicySpec spec);
  void retire(std::unique_ptr<LivePolicy>& slot);
  void destroy_retired();
  void take_charge();
  void eject(const std::string& name, const std::string& reason);
  void ensure_working_policy();

  bool step();
  void apply_events();
  void record(const PageEvent& event);
  void apply(const PageEvent& event);
  void take_back(PageId page);
  void resync();
  void follow_capacity();
  void refill_victims();
  void pass_on_wishes();

  void begin_swap(PolicySpec spec);
  void note_change(PageId page);
  void advance_swap();
  void end_swap(const std::string& error);

  void give_status(uint64_t asked);
  void stop();

  const EngineOptions options_;
  const std::shared_ptr<EngineChannels> channels_;
  const PageLedger& ledger_;
  std::optional<PolicySpec> first_policy_;
  std::unique_ptr<trace::Recorder> recorder_;
  PageStamps stamps_;
  uint64_t capacity_ = 0;
  uint64_t events_taken_ = 0;
  uint64_t drops_repaired_ = 0;
  bool needs_resync_ = false;
  EngineStatus status_;

  std::unique_ptr<LivePolicy> active_;
  std::vector<std::unique_ptr<LivePolicy>> retiring_;
  std::unique_ptr<LivePolicy> candidate_;  // during a swap
  SwapBacklog backlog_;
  RefitScheduler refits_;
  uint64_t earlier_threads_cpu_ns_ = 0;
};

}  // namespace mpager

#pragma once

#include <sched.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "common/policy/page_ledger.hpp"
#include "common/policy/policy_report.hpp"
#include "common/policy/policy_spec.hpp"

namespace mpager {

// The pager must skip a victim whose generation is stale, or that is no longer evictable.
struct Victim {
  PageId page;
  Generation generation;
};

struct EngineOptions {
  std::string policy;
  uint64_t capacity = 0;
  uint32_t batch = 64;  // two to three batches of victims are kept ready
  uint32_t held = 0;    // up to this many of the pages touched last are not chosen
  uint64_t seed = 0;
  // Where to record events for the simulator, if anywhere. The file is whole after ~Engine.
  std::string record_path;
  // The user's budget in pages, if that is more than the capacity. A replay at this size repeats
  // the run.
  uint64_t budget = 0;
  std::string* record_error = nullptr;        // set by ~Engine if the recording is not whole
  const PolicySpec* loaded_policy = nullptr;  // `policy`, if it need not be loaded again
  // Called on the engine thread when there are wishes to take. Without it, none are asked for.
  std::function<void()> on_wishes;
  uint32_t event_slots = 1 << 16;
  std::chrono::milliseconds stall_limit{2000};  // for one hook
  // CPU time that refits may use at once. It comes back at 5% of real time.
  std::chrono::milliseconds refit_allowance{500};
};

struct EngineStatus {
  std::string policy;
  std::string ejection;  // why the fallback is in charge, or nothing
  uint64_t refits = 0;
  uint64_t swaps = 0;
  uint64_t fallbacks = 0;  // ejections
  uint64_t dropped_events = 0;
  uint64_t resyncs = 0;
  uint64_t policy_cpu_ns = 0;
  uint64_t refit_cpu_ns = 0;
  PolicyReport report;
  std::string record_error;  // why recording stopped, or nothing
};

// Throws InputError if the policy cannot run in a pager. Starts no thread.
PolicySpec check_live_policy(const std::string& spec);

// Runs a policy on a thread of its own, so that a fault never waits for it. Events go to that
// thread through one lock-free queue, and victims, chosen ahead, come back through another. A
// policy that misbehaves is replaced by `clock`.
class Engine {
 public:
  // Throws InputError for a bad SPEC or record_path. The ledger must outlive the engine.
  Engine(const EngineOptions& options, const PageLedger& ledger);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine();

  // The fault path. The caller serialises these calls, and brings the ledger up to date BEFORE
  // each. They never block, allocate or enter the kernel. `flags` are mpager_request_flag.

  // The page became resident.
  void admit(PageId page, Generation generation, bool mapped, uint32_t flags = 0);
  // A hit, after which the page is mapped. Every new generation of a resident page needs one.
  void access(PageId page, Generation generation, uint32_t flags = 0);
  void park(PageId page);
  // Resident or not. The id may be reused at once.
  void remove(PageId page);
  // The victim could not be evicted. It may be offered again soon.
  void hand_back(Victim victim);
  std::optional<Victim> take_victim();
  // A page that the policy's prefetch hook has named. It may be in any state, or gone.
  std::optional<PageId> take_wish();

  // The rest is for any thread, outside the caller's lock.

  // Wakes the engine thread if a batch of events or a need for victims has built up.
  void flush();
  // True if a victim is ready, now or within the time. Victims are wanted while it waits.
  bool await_victims(std::chrono::microseconds time);
  // At first none are wanted, and none are chosen.
  void want_victims(bool wanted);
  bool wants_hits() const;
  // Where the engine thread may run.
  void set_cores(const cpu_set_t& cores);
  void set_capacity(uint64_t pages, uint32_t batch);
  // Returns once the new policy is in charge. If it throws, nothing has changed.
  void swap_policy(const std::string& spec);
  // Waits for the engine thread to apply the events so far and to refill the victims, but for no
  // more than twice the stall limit.
  EngineStatus status();

 private:
  class Thread;

  std::shared_ptr<struct EngineChannels> channels_;
  std::unique_ptr<Thread> thread_;
  const PageLedger* recorded_ledger_;  // null unless recording
};

}  // namespace mpager

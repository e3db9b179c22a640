#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>

#include "common/engine/engine.hpp"
#include "common/policy/policy_spec.hpp"
#include "common/policy/stall_watch.hpp"
#include "common/threads/doorbell.hpp"
#include "common/threads/spsc_queue.hpp"
#include "common/trace/recording.hpp"

namespace mpager {

// kKeep hands a victim back. kEvict, that a current one was taken, is posted only for a recording.
struct PageEvent {
  using enum trace::EventKind;

  PageId page;
  Generation generation;
  trace::EventKind kind;
  uint8_t flags;  // mpager_request_flag
};

// Requests that wait for an answer. The fault path never uses it.
struct EngineMailbox {
  std::mutex mutex;  // guards the rest, and is never held in a policy's code
  std::condition_variable answered;
  std::optional<PolicySpec> swap_request;
  std::optional<std::string> swap_error;  // empty after a success
  uint64_t statuses_asked = 0;
  uint64_t statuses_given = 0;
  EngineStatus status;
  bool stop_requested = false;
  bool stopped = false;
};

// All that the engine thread shares with others. A refit or a disowned thread may keep it alive
// after the engine is gone.
struct EngineChannels {
  static constexpr uint32_t kLargestBatch = 1024;
  static constexpr uint32_t kBatchesReady = 3;

  explicit EngineChannels(const EngineOptions& options)
      : events(options.event_slots), watch(options.stall_limit) {
    set_capacity(options.capacity, options.batch);
  }

  void set_capacity(uint64_t pages, uint32_t victims_in_batch) {
    capacity = std::max<uint64_t>(pages, 1);
    batch = std::clamp(victims_in_batch, 1U, kLargestBatch);
    resized_at = events.ever_pushed();
  }

  bool needs_victims() const {
    return (victims_wanted || victim_waiters != 0) && victims.size() <= (kBatchesReady - 1) * batch;
  }

  SpscQueue<PageEvent> events;
  SpscQueue<Victim> victims{kBatchesReady * kLargestBatch};
  SpscQueue<PageId> wishes{256};  // of the policy's prefetch hook
  std::atomic<uint64_t> dropped_events = 0;
  std::atomic<uint64_t> capacity;
  std::atomic<uint32_t> batch;
  std::atomic<uint64_t> resized_at;  // the number of events that came before the latest change
  std::atomic<uint32_t> victim_waiters = 0;
  std::atomic<bool> victims_wanted = false;
  std::atomic<bool> hits_wanted = false;
  std::atomic<bool> has_prefetch_hook = false;
  std::atomic<uint64_t> refit_cpu_ns = 0;
  Doorbell work_bell;
  Doorbell victim_bell;
  EngineMailbox mailbox;
  StallWatch watch;
};

}  // namespace mpager

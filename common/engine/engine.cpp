#include "common/engine/engine.hpp"

#include <fmt/format.h>
#include <pthread.h>
#include <sched.h>

#include <csignal>
#include <thread>

#include "common/base/error.hpp"
#include "common/engine/engine_channels.hpp"
#include "common/engine/engine_loop.hpp"
#include "common/policy/policy_host.hpp"
#include "common/system/signals.hpp"
#include "common/threads/keeper.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

constexpr size_t kEventsWorthWaking = 2048;

HostOptions live_host() {
  return {.capacity = 1024, .flags = MPAGER_HOST_LIVE | MPAGER_HOST_PARKING};
}

[[noreturn]] void refuse(const std::string& spec, const std::string& reason) {
  throw InputError(fmt::format("cannot page with the policy '{}': {}", spec, reason));
}

PolicySpec parse_live_spec(const std::string& text) {
  PolicySpec spec = parse_policy_spec(text);
  if (const std::string reason = why_unfit(*spec.policy, live_host()); !reason.empty()) {
    refuse(text, reason);
  }
  return spec;
}

void post(EngineChannels& channels, const PageEvent& event, size_t spare = 0) {
  if (!channels.events.push(event, spare)) [[unlikely]] {
    // The ledger's change must be visible before the count that sets off its repair.
    channels.dropped_events.fetch_add(1, std::memory_order_release);
  }
}

}  // namespace

PolicySpec check_live_policy(const std::string& spec) {
  PolicySpec parsed = parse_live_spec(spec);
  // Only init can judge some parameters. A plugin's is left to the engine, which can contain it.
  if (spec.find('/') == std::string::npos) {
    if (const PolicyHost trial(parsed, live_host()); trial.failed()) {
      refuse(spec, trial.failure());
    }
  }
  return parsed;
}

// Owns the engine thread, and replaces it if it stalls. Whoever needs that thread does the looking.
class Engine::Thread {
 public:
  Thread(const EngineOptions& options, const std::shared_ptr<EngineChannels>& channels,
         const PageLedger& ledger)
      : loop_(options,
              options.loaded_policy != nullptr ? *options.loaded_policy
                                               : parse_live_spec(options.policy),
              channels, ledger),
        channels_(*channels) {
    ::sched_getaffinity(0, sizeof cpus_, &cpus_);
    start_thread();
  }

  ~Thread() {
    std::unique_lock lock(channels_.mailbox.mutex);
    channels_.mailbox.stop_requested = true;
    await(lock, [this] { return channels_.mailbox.stopped; });
    lock.unlock();
    thread_.join();
  }

  void look_for_stall() {
    if (!channels_.watch.is_in_policy()) {
      return;
    }
    const std::unique_lock lock(watcher_mutex_, std::try_to_lock);
    if (lock && channels_.watch.disown_if_stalled()) {
      // It may be spinning.
      const sched_param none{};
      ::pthread_setschedparam(thread_.native_handle(), SCHED_IDLE, &none);
      thread_.detach();
      start_thread();
    }
  }

  // Wakes the engine thread to read the mailbox, and waits for `is_done`.
  template <typename Condition>
  void await(std::unique_lock<std::mutex>& mailbox_lock, Condition is_done) {
    channels_.work_bell.ring();
    while (!channels_.mailbox.answered.wait_for(mailbox_lock, look_interval(), is_done)) {
      look_for_stall();
    }
  }

  std::chrono::microseconds look_interval() const {
    return std::chrono::microseconds(channels_.watch.limit()) / 16;
  }

  void set_cores(const cpu_set_t& cores) {
    const std::lock_guard lock(watcher_mutex_);
    ::pthread_setaffinity_np(thread_.native_handle(), sizeof cores, &cores);
  }

  std::mutex& swap_mutex() { return swap_mutex_; }

  // A plugin's constructors must see the same descriptors as its hooks.
  PolicySpec load(const std::string& spec) const {
    PolicySpec parsed;
    Keeper::run_outside(keeper_, [&] { parsed = parse_live_spec(spec); });
    return parsed;
  }

 private:
  void start_thread() {
    Keeper::run_outside(keeper_, [this] {
      // The thread and its refit workers inherit this mask, and so never take the process's
      // signals.
      const BlockedSignals blocked;
      thread_ = std::thread([this] {
        const OwnThread self("mpager-engine");
        // A successor may have been started by a thread that is pinned to one core.
        ::sched_setaffinity(0, sizeof cpus_, &cpus_);
        loop_.run();
      });
    });
  }

  Keeper* const keeper_ = Keeper::current();
  EngineLoop loop_;
  EngineChannels& channels_;
  cpu_set_t cpus_{};
  std::mutex swap_mutex_;
  std::mutex watcher_mutex_;  // guards thread_ and the watcher's side of the stall watch
  std::thread thread_;
};

Engine::Engine(const EngineOptions& options, const PageLedger& ledger)
    : channels_(std::make_shared<EngineChannels>(options)),
      thread_(std::make_unique<Thread>(options, channels_, ledger)),
      recorded_ledger_(options.record_path.empty() ? nullptr : &ledger) {
  status();  // so that wants_hits is settled
}

Engine::~Engine() = default;

void Engine::admit(PageId page, Generation generation, bool mapped, uint32_t flags) {
  post(*channels_, {page, generation, mapped ? PageEvent::kAdmitMapped : PageEvent::kAdmitParked,
                    static_cast<uint8_t>(flags)});
}

void Engine::access(PageId page, Generation generation, uint32_t flags) {
  // Hits are the first to go when the queue fills.
  post(*channels_, {page, generation, PageEvent::kAccess, static_cast<uint8_t>(flags)},
       channels_->events.capacity() / 4);
}

void Engine::park(PageId page) { post(*channels_, {.page = page, .kind = PageEvent::kPark}); }

void Engine::remove(PageId page) { post(*channels_, {.page = page, .kind = PageEvent::kRemove}); }

void Engine::hand_back(Victim victim) {
  post(*channels_, {victim.page, victim.generation, PageEvent::kKeep});
}

std::optional<Victim> Engine::take_victim() {
  const std::optional<Victim> victim = channels_->victims.pop();
  if (victim && recorded_ledger_ != nullptr) [[unlikely]] {
    const PageLedger::Entry entry = recorded_ledger_->entry(victim->page);
    if (entry.evictable && entry.generation == victim->generation) {
      post(*channels_, {victim->page, victim->generation, PageEvent::kEvict});
    }
  }
  return victim;
}

std::optional<PageId> Engine::take_wish() { return channels_->wishes.pop(); }

void Engine::flush() {
  // A wish that comes late is of no use.
  const size_t enough = channels_->has_prefetch_hook.load(std::memory_order_relaxed)
                            ? 1
                            : std::min(kEventsWorthWaking, channels_->events.capacity() / 2);
  if (channels_->events.size() >= enough || channels_->needs_victims()) {
    channels_->work_bell.ring();
    thread_->look_for_stall();
  }
}

bool Engine::await_victims(std::chrono::microseconds time) {
  if (channels_->victims.size() != 0) {
    return true;
  }
  const auto deadline = std::chrono::steady_clock::now() + time;
  ++channels_->victim_waiters;
  bool ready = false;
  while (true) {
    const uint32_t ticket = channels_->victim_bell.ticket();
    ready = channels_->victims.size() != 0;
    if (ready) {
      break;
    }
    channels_->work_bell.ring();
    thread_->look_for_stall();
    const std::chrono::nanoseconds left = deadline - std::chrono::steady_clock::now();
    if (left.count() <= 0) {
      break;
    }
    channels_->victim_bell.wait(ticket,
                                std::min<std::chrono::nanoseconds>(left, thread_->look_interval()));
  }
  --channels_->victim_waiters;
  return ready;
}

void Engine::want_victims(bool wanted) {
  if (channels_->victims_wanted != wanted) {
    channels_->victims_wanted = wanted;
    flush();
  }
}

bool Engine::wants_hits() const { return channels_->hits_wanted.load(std::memory_order_relaxed); }

void Engine::set_cores(const cpu_set_t& cores) { thread_->set_cores(cores); }

void Engine::set_capacity(uint64_t pages, uint32_t batch) {
  channels_->set_capacity(pages, batch);
  channels_->work_bell.ring();
}

void Engine::swap_policy(const std::string& spec) {
  PolicySpec parsed = thread_->load(spec);
  const std::lock_guard one_at_a_time(thread_->swap_mutex());
  EngineMailbox& mailbox = channels_->mailbox;
  std::unique_lock lock(mailbox.mutex);
  mailbox.swap_request = std::move(parsed);
  mailbox.swap_error.reset();
  thread_->await(lock, [&] { return mailbox.swap_error.has_value(); });
  if (const std::string error = mailbox.swap_error.value_or(""); !error.empty()) {
    refuse(spec, error);
  }
}

EngineStatus Engine::status() {
  const auto deadline = std::chrono::steady_clock::now() + 2 * channels_->watch.limit();
  EngineMailbox& mailbox = channels_->mailbox;
  std::unique_lock lock(mailbox.mutex);
  const uint64_t asked = ++mailbox.statuses_asked;
  thread_->await(lock, [&] {
    return mailbox.statuses_given >= asked || std::chrono::steady_clock::now() > deadline;
  });
  EngineStatus status = mailbox.status;
  status.dropped_events = channels_->dropped_events;
  status.refit_cpu_ns = channels_->refit_cpu_ns;
  return status;
}

}  // namespace mpager

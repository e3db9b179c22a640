#include "common/engine/engine_loop.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <thread>

#include "common/base/clock.hpp"

namespace mpager {
namespace {

constexpr const char* kFallbackPolicy = "clock";
// Events are applied in slices, so that victims are refilled in between.
constexpr size_t kSlice = 1024;

}  // namespace

EngineLoop::EngineLoop(const EngineOptions& options, PolicySpec first_policy,
                       std::shared_ptr<EngineChannels> channels, const PageLedger& ledger)
    : options_(options),
      channels_(std::move(channels)),
      ledger_(ledger),
      first_policy_(std::move(first_policy)),
      refits_(options, channels_) {
  if (!options.record_path.empty()) {
    recorder_ = std::make_unique<trace::Recorder>(options.record_path);
  }
}

void EngineLoop::run() {
  earlier_threads_cpu_ns_ = status_.policy_cpu_ns;
  abandon_stalled_policy();
  follow_capacity();
  if (first_policy_) {
    PolicySpec spec = std::move(*first_policy_);
    first_policy_.reset();
    start(active_, std::move(spec));
    take_charge();
  }
  EngineMailbox& mailbox = channels_->mailbox;
  while (true) {
    const uint32_t ticket = channels_->work_bell.ticket();
    std::unique_lock lock(mailbox.mutex);
    const bool stopping = mailbox.stop_requested;
    const uint64_t asked = mailbox.statuses_asked;
    const bool status_due = asked != mailbox.statuses_given;
    std::optional<PolicySpec> swap = std::exchange(mailbox.swap_request, std::nullopt);
    lock.unlock();

    if (stopping) {
      return stop();
    }
    if (swap) {
      begin_swap(std::move(*swap));
    }
    const bool has_more = step();
    if (status_due) {
      give_status(asked);
    } else if (!has_more) {
      channels_->work_bell.wait(ticket);
    } else {
      // A swap takes many slices, and a fault handler may be waiting for this core.
      std::this_thread::yield();
    }
  }
}

// The policy that the previous thread is stuck in is leaked, and its plugin with it.
void EngineLoop::abandon_stalled_policy() {
  const auto leak_if_stalled = [](std::unique_ptr<LivePolicy>& slot) -> const LivePolicy* {
    if (!slot || slot->running_hook() == nullptr) {
      return nullptr;
    }
    slot->cut_off_from_ledger();
    return slot.release();
  };
  const auto reason = [this](const LivePolicy& stalled) {
    return fmt::format("it stalled in {} for {} ms", stalled.running_hook(),
                       channels_->watch.limit().count());
  };
  if (!retiring_.empty() && leak_if_stalled(retiring_.back()) != nullptr) {
    retiring_.pop_back();
  } else if (const LivePolicy* const candidate = leak_if_stalled(candidate_)) {
    end_swap(reason(*candidate));
  } else if (const LivePolicy* const active = leak_if_stalled(active_)) {
    eject(active->name(), reason(*active));
  }
}

void EngineLoop::start(std::unique_ptr<LivePolicy>& slot, PolicySpec spec) {
  const std::shared_ptr<StallWatch> watch(channels_, &channels_->watch);
  slot = std::make_unique<LivePolicy>(std::move(spec), watch, ledger_, options_.held);
  slot->start({.capacity = capacity_,
               .seed = options_.seed,
               .flags = MPAGER_HOST_LIVE | MPAGER_HOST_PARKING});
}

// The policy is destroyed at the end of the step, where a stall cannot leave anything half done.
void EngineLoop::retire(std::unique_ptr<LivePolicy>& slot) {
  if (slot) {
    retiring_.push_back(std::move(slot));
  }
}

void EngineLoop::take_charge() {
  stamps_.forget_offers();
  channels_->hits_wanted = active_->host().wants_hits();
  channels_->has_prefetch_hook = options_.on_wishes && active_->host().can_prefetch();
  status_.policy = active_->name();
  status_.report.clear();
}

void EngineLoop::eject(const std::string& name, const std::string& reason) {
  status_.ejection = fmt::format("the policy '{}' was ejected: {}", name, reason);
  ++status_.fallbacks;
  needs_resync_ = true;
  retire(active_);
  start(active_, parse_policy_spec(kFallbackPolicy));
  take_charge();
}

void EngineLoop::ensure_working_policy() {
  if (active_->host().failed()) [[unlikely]] {
    eject(active_->name(), active_->host().failure());
  }
  if (needs_resync_) [[unlikely]] {
    resync();
  }
}

// Returns true if there is more to do at once.
bool EngineLoop::step() {
  // Events that were posted before a drop must be applied before the repair, or they would undo it.
  const uint64_t drops = channels_->dropped_events.load(std::memory_order_acquire);
  apply_events();
  follow_capacity();
  if (drops != drops_repaired_) [[unlikely]] {
    drops_repaired_ = drops;
    needs_resync_ = true;
    ++status_.resyncs;
    if (recorder_) {
      recorder_->note_loss();
    }
  }
  do {
    ensure_working_policy();
    pass_on_wishes();
    refill_victims();
    status_.refits += active_->adopt_tables();
    refits_.start_if_due(*active_);
  } while (active_->host().failed());
  if (candidate_) {
    advance_swap();
  }
  destroy_retired();
  if (recorder_) {
    recorder_->write_if_due();
  }
  return candidate_ != nullptr;
}

void EngineLoop::destroy_retired() {
  while (!retiring_.empty()) {
    retiring_.back()->stop();
    retiring_.pop_back();
  }
}

void EngineLoop::apply_events() {
  for (size_t left = channels_->events.size(); left != 0; --left) {
    if (events_taken_ == channels_->resized_at.load(std::memory_order_acquire)) [[unlikely]] {
      follow_capacity();
    }
    if (const std::optional<PageEvent> event = channels_->events.pop()) {
      ++events_taken_;
      record(*event);
      apply(*event);
    }
    if (left % kSlice == 0) {
      refill_victims();
    }
  }
  active_->deliver();
}

void EngineLoop::record(const PageEvent& event) {
  if (!recorder_) {
    return;
  }
  if (event.kind == PageEvent::kAdmitMapped || event.kind == PageEvent::kAdmitParked) {
    recorder_->admit(event.page, ledger_.page_number(event.page),
                     event.kind == PageEvent::kAdmitMapped, event.flags);
  } else {
    recorder_->note(event.kind, event.page, event.flags);
  }
}

void EngineLoop::apply(const PageEvent& event) {
  const PageId page = event.page;
  switch (event.kind) {
    case PageEvent::kAdmitMapped:
    case PageEvent::kAdmitParked:
      stamps_.touch(page, event.generation);
      active_->admit(page, event.kind == PageEvent::kAdmitMapped, event.flags);
      break;
    case PageEvent::kAccess:
      stamps_.touch(page, event.generation);
      active_->touch(page, true, event.flags);
      break;
    case PageEvent::kPark:
      active_->park(page);
      break;
    case PageEvent::kRemove:
      stamps_.set_offered(page, false);
      active_->remove(page);
      break;
    case PageEvent::kKeep:
      take_back(page);
      break;
    default:
      return;
  }
  note_change(page);
}

void EngineLoop::take_back(PageId page) {
  const PageLedger::Entry entry = ledger_.entry(page);
  if (active_->host().is_resident(page) || !entry.evictable) {
    return;
  }
  // A policy can restore only what it chose itself.
  if (stamps_.was_offered(page)) {
    stamps_.set_offered(page, false);
    active_->restore(page, entry.mapped);
  } else {
    active_->replay(page, entry.mapped);
  }
}

void EngineLoop::resync() {
  needs_resync_ = false;
  std::vector<bool> missing(ledger_.page_limit());
  const std::vector<Victim> queued = channels_->victims.unread();
  for (PageId page = 0; page < missing.size(); ++page) {
    const PageLedger::Entry entry = ledger_.entry(page);
    const bool resident = active_->host().is_resident(page);
    if (entry.evictable) {
      stamps_.catch_up(page, entry.generation);
      missing[page] = !resident;
      if (resident) {
        active_->mirror(page, MPAGER_PAGE_RESIDENT | (entry.mapped ? MPAGER_PAGE_MAPPED : 0));
      }
    } else if (resident) {
      active_->remove(page);
    }
  }
  for (const Victim& victim : queued) {
    if (stamps_.is_current(victim.page, victim.generation) && victim.page < missing.size()) {
      missing[victim.page] = false;
    }
  }
  const auto is_missing = [&](PageId page) { return page < missing.size() && missing[page]; };
  for (const PageId page : stamps_.oldest_first(is_missing)) {
    stamps_.set_offered(page, false);
    active_->replay(page, ledger_.entry(page).mapped);
  }
  active_->deliver();
  if (candidate_) {
    for (PageId page = 0; page < missing.size(); ++page) {
      if (active_->host().is_resident(page) != candidate_->host().is_resident(page)) {
        note_change(page);
      }
    }
  }
}

void EngineLoop::follow_capacity() {
  capacity_ = channels_->capacity;
  stamps_.set_capacity(capacity_);
  if (recorder_) {
    recorder_->note_settings({.budget = std::max<uint64_t>({1, options_.budget, options_.capacity}),
                              .capacity = capacity_,
                              .batch = channels_->batch,
                              .held = options_.held});
  }
  for (LivePolicy* policy : {active_.get(), candidate_.get()}) {
    if (policy != nullptr && policy->host().capacity() != capacity_) {
      policy->resize(capacity_);
    }
  }
}

void EngineLoop::refill_victims() {
  if (!channels_->needs_victims()) {
    return;
  }
  const uint32_t batch = channels_->batch;
  const size_t target = size_t{EngineChannels::kBatchesReady} * batch;
  // Bounded, since the pager may take victims as fast as they come.
  for (size_t ready = channels_->victims.size(); ready < target;) {
    const std::span<const PageId> chosen =
        active_->choose_victims(std::min<size_t>(batch, target - ready));
    if (chosen.empty()) {
      return;
    }
    for (const PageId page : chosen) {
      stamps_.set_offered(page, true);
      note_change(page);
      // A page that has changed is about to be admitted again, by its event or by a resync.
      const PageLedger::Entry entry = ledger_.entry(page);
      if (entry.evictable && stamps_.is_current(page, entry.generation)) {
        channels_->victims.push({page, entry.generation});
        ++ready;
      }
    }
    channels_->victim_bell.ring();
  }
}

void EngineLoop::pass_on_wishes() {
  const std::span<const PageId> wishes =
      channels_->has_prefetch_hook ? active_->take_wishes() : std::span<const PageId>();
  for (const PageId page : wishes) {
    channels_->wishes.push(page);
  }
  if (!wishes.empty()) {
    options_.on_wishes();
  }
}

void EngineLoop::begin_swap(PolicySpec spec) {
  start(candidate_, std::move(spec));
  backlog_ = SwapBacklog(
      stamps_.oldest_first([this](PageId page) { return active_->host().is_resident(page); }));
}

void EngineLoop::note_change(PageId page) {
  if (candidate_) [[unlikely]] {
    backlog_.note_change(page);
  }
}

void EngineLoop::advance_swap() {
  const bool has_caught_up = backlog_.advance(*active_, *candidate_);
  if (candidate_->host().failed()) {
    end_swap(candidate_->host().failure());
  } else if (has_caught_up) {
    candidate_->take_held_pages_of(*active_);
    retire(active_);
    active_ = std::move(candidate_);
    take_charge();
    status_.ejection.clear();
    ++status_.swaps;
    end_swap("");
  }
}

void EngineLoop::end_swap(const std::string& error) {
  const std::lock_guard lock(channels_->mailbox.mutex);
  channels_->mailbox.swap_error = error;
  channels_->mailbox.answered.notify_all();
  retire(candidate_);
  backlog_ = SwapBacklog();
}

void EngineLoop::give_status(uint64_t asked) {
  status_.report = active_->report();
  status_.record_error = recorder_ ? recorder_->error() : "";
  status_.policy_cpu_ns = earlier_threads_cpu_ns_ + thread_cpu_ns();
  const std::lock_guard lock(channels_->mailbox.mutex);
  channels_->mailbox.status = status_;
  channels_->mailbox.statuses_given = asked;
  channels_->mailbox.answered.notify_all();
}

void EngineLoop::stop() {
  if (active_) {
    apply_events();
  }
  if (recorder_) {
    recorder_->finish();
    if (options_.record_error != nullptr) {
      *options_.record_error = recorder_->error();
    }
    recorder_.reset();
  }
  retire(active_);
  destroy_retired();
  const std::lock_guard lock(channels_->mailbox.mutex);
  channels_->mailbox.stopped = true;
  channels_->mailbox.answered.notify_all();
}

}  // namespace mpager

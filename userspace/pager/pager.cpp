#include "userspace/pager/pager.hpp"

#include <sched.h>
#include <sys/eventfd.h>

#include "common/base/clock.hpp"
#include "common/base/failure_reason.hpp"
#include "common/base/random_bytes.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLongestShrinkPauseNs = 1000 * kMillisecondNs;

EngineOptions engine_options(const PagerOptions& options, const PagerHabits& habits) {
  const Budget budget(options.budget_bytes);
  return {.policy = options.policy,
          .capacity = budget.capacity(),
          .batch = budget.batch,
          .held = budget.held,
          .seed = unguessable<uint64_t>(),
          .record_path = options.record_path,
          .budget = budget.pages,
          .refit_executor = habits.refit_executor,
          .record_error = habits.record_error,
          .loaded_policy = habits.loaded_policy};
}

UniqueFd create_event() {
  UniqueFd event(::eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  if (!event) {
    throw_errno("cannot create the pager's events");
  }
  return event;
}

std::vector<KeptFd> create_events(size_t count) {
  std::vector<KeptFd> events(count);
  std::ranges::generate(events, [] { return KeptFd(create_event()); });
  return events;
}

}  // namespace

void check_budget(uint64_t bytes) {
  if (bytes < kLeastBudgetBytes) {
    throw InputError("a budget of " + format_size(bytes) +
                     " is too small for a program to make progress; give it at least " +
                     format_size(kLeastBudgetBytes));
  }
}

Pager::Pager(const PagerOptions& options, const PagerHabits& habits, OnFailure on_failure)
    : on_failure_(std::move(on_failure)),
      cores_(habits.handles_faults ? Cores::kMostHandlers : 1),
      table_(Budget(options.budget_bytes), options.store, engine_options(options, habits)),
      spaces_(table_, cores_.handlers()),
      parking_(table_, spaces_, checksum_),
      writer_(table_, checksum_, habits.on_write_error),
      reclaimer_(table_, spaces_, parking_, writer_),
      lookout_(cores_.handlers(),
               [this](std::optional<size_t> handler) { keep_off_core_of(handler); }),
      stop_event_(create_event()),
      deferral_events_(create_events(cores_.handlers())),
      zeros_(Mapping::anonymous(kLongestZeroRun * kPageBytes)),
      parts_{table_,    spaces_,       parking_,         reclaimer_,        writer_,
             checksum_, zeros_.data(), deferral_events_, options.prefetches} {
  const bool can_step_down = habits.handles_faults && Lookout::is_possible();
  while (handlers_.size() < cores_.handlers()) {
    handlers_.push_back(std::make_unique<Handler>(parts_, handlers_.size(), stop_event_.get(),
                                                  lookout_[handlers_.size()], can_step_down));
  }
  // A thread that found no place in its list would be joined before it was told to stop.
  helpers_.reserve(2);
  handler_threads_.reserve(handlers_.size());
  try {
    helpers_.push_back(start_thread("mpager-writer", [this] { writer_.run(); }));
    if (habits.reclaims_in_background) {
      reclaimer_.enable_background();
      helpers_.push_back(
          start_thread("mpager-reclaim", [this] { reclaimer_.run_in_background(); }));
    }
    for (size_t index = 0; index < handlers_.size(); ++index) {
      handler_threads_.push_back(start_thread("mpager-handler", [this, index] {
        ::sched_setaffinity(0, sizeof(cpu_set_t), &cores_.of(index));
        handlers_[index]->run();
      }));
    }
  } catch (...) {
    stop();
    throw;
  }
}

Pager::~Pager() { stop(); }

void Pager::stop_handlers() {
  ::eventfd_write(stop_event_.get(), 1);
  handler_threads_.clear();
}

// Each may be waiting for one that is stopped after it.
void Pager::stop() {
  stop_handlers();
  lookout_.stop();
  reclaimer_.stop_background();
  helpers_.resize(std::min<size_t>(helpers_.size(), 1));
  writer_.stop();
}

// The scheduler takes that core for an idle one, though the program is waiting for it.
void Pager::keep_off_core_of(std::optional<size_t> handler) {
  const cpu_set_t cores = cores_.all_but_those_of(handler);
  ::sched_setaffinity(0, sizeof cores, &cores);
  for (std::jthread& helper : helpers_) {
    ::pthread_setaffinity_np(helper.native_handle(), sizeof cores, &cores);
  }
  table_.engine().set_cores(cores);
}

void Pager::set_store(StoreFile& store) {
  const auto lock = table_.lock();
  table_.cache().set_store(store);
}

std::jthread Pager::start_thread(const char* name, std::function<void()> body) {
  return std::jthread([this, name, body = std::move(body)] {
    const OwnThread self(name);
    try {
      body();
    } catch (const std::exception& error) {
      on_failure_(reason_of(error));
    }
  });
}

bool Pager::pin(Space& space, uint64_t address) {
  const auto lock = table_.lock();
  const PageId id = table_.find(key_of(space.id, address));
  if (id == kNoPage || table_[id].is_shared() || !table_[id].is_in_program()) {
    return false;
  }
  table_.pin(id);
  return true;
}

bool Pager::tidy_spaces() {
  bool any_remains = false;
  for (const std::shared_ptr<Space>& space : spaces_.all()) {
    const std::lock_guard lock(space->mutex);
    if (!spaces_.end_if_gone(*space) && parking_.resume(*space)) {
      space->changes.settle();
      any_remains |= !space->process->link || !space->process->link->has_agent();
    }
  }
  reclaimer_.make_room();
  table_.engine().flush();
  return any_remains;
}

SpaceAccount Pager::account(const Space& space) {
  const auto lock = table_.lock();
  return table_.account(space.id);
}

uint64_t Pager::frames_with_ram() {
  const auto lock = table_.lock();
  return table_.cache().frames().in_use() + table_.cache().frames().warm_spares();
}

PagerProgress Pager::progress() {
  const auto lock = table_.lock();
  return {table_.counters(), table_.budget().pages, table_.resident(), table_.managed()};
}

PagerStatus Pager::status() {
  PagerStatus status{.engine = table_.engine().status()};
  const auto lock = table_.lock();
  status.counters = table_.counters();
  status.latency_ns = table_.latency_ns();
  // Reuse within the mapped window is invisible, so the curve says nothing about smaller sizes.
  status.miss_curve = table_.miss_curve().points(table_.window_rules().mapped_limit());
  status.budget_pages = table_.budget().pages;
  status.resident_pages = table_.resident();
  status.managed_pages = table_.managed();
  status.pinned_pages = table_.pinned();
  status.packed_frames = table_.cache().packed().frames();
  status.packed_pages = table_.cache().packed().pages();
  status.slots_in_use = table_.cache().slots().in_use();
  status.store_pages = table_.cache().slots().extent();
  status.mapped_share = table_.engine().wants_hits() ? table_.window_rules().mapped_share() : 1;
  return status;
}

void Pager::check_fits(const Budget& budget) {
  const auto refuse = [&](const char* what, uint64_t pages) {
    throw InputError("a budget of " + format_size(budget.pages * kPageBytes) +
                     " is too small for the " + format_size(pages * kPageBytes) + " of " + what);
  };
  if (table_.pinned() > budget.pages / 2) {
    refuse("pinned pages, which may take half of it", table_.pinned());
  }
  const uint64_t packed = table_.cache().packed().frames();
  if (table_.cache().kind() == StoreKind::kCompressed && budget.pages < table_.budget().pages &&
      packed > table_.packed_limit(budget)) {
    refuse("compressed pages, which have nowhere else to go", packed);
  }
}

void Pager::set_budget(uint64_t bytes) {
  check_budget(bytes);
  const Budget budget(bytes);
  auto lock = table_.lock();
  check_fits(budget);
  table_.set_budget(budget);
  lock.unlock();
  writer_.poke();
  uint64_t least_resident = UINT64_MAX;
  for (uint64_t deadline = UINT64_MAX; monotonic_ns() < deadline;) {
    reclaimer_.make_room();
    const auto check = table_.lock();
    if (table_.resident() <= table_.limit()) {
      return;
    }
    if (table_.resident() < least_resident) {
      least_resident = table_.resident();
      deadline = monotonic_ns() + kLongestShrinkPauseNs;
    }
  }
}

}  // namespace mpager

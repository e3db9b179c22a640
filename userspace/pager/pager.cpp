#include "userspace/pager/pager.hpp"

#include <sched.h>
#include <sys/eventfd.h>

#include <bit>

#include "common/base/clock.hpp"
#include "common/base/error.hpp"
#include "common/base/random_bytes.hpp"
#include "common/base/timeout.hpp"
#include "common/threads/own_thread.hpp"

namespace mpager {
namespace {

constexpr uint64_t kLongestShrinkPauseNs = 1000 * kMillisecondNs;
constexpr std::chrono::milliseconds kLongestWaitForRoom{100};
constexpr std::chrono::microseconds kPauseForRoom{200};
constexpr uint32_t kLeastEventSlots = 1 << 13;
constexpr uint32_t kMostEventSlots = 1 << 16;

EngineOptions engine_options(const PagerOptions& options, const PagerHost& host,
                             const KeptFd& reader) {
  const Budget budget(options.budget_bytes);
  const auto call_reader = [&reader] { reader.use([](int fd) { return ::eventfd_write(fd, 1); }); };
  return {.policy = options.policy,
          .capacity = budget.capacity(),
          .batch = budget.batch,
          .held = budget.held,
          .seed = unguessable<uint64_t>(),
          .record_path = options.record_path,
          .budget = budget.pages,
          .record_error = host.record_error,
          .loaded_policy = host.loaded_policy,
          .on_wishes = options.prefetches ? std::function(call_reader) : nullptr,
          // The queue's RAM is in the budget, but a recording must lose nothing.
          .event_slots = options.record_path.empty()
                             ? std::bit_floor(static_cast<uint32_t>(std::clamp<uint64_t>(
                                   budget.pages, kLeastEventSlots, kMostEventSlots)))
                             : kMostEventSlots};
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

Pager::Pager(const PagerOptions& options, const PagerHost& host, Store& store, OnFailure on_failure)
    : on_failure_(std::move(on_failure)),
      cores_(host.handles_faults ? Cores::kMostHandlers : 1),
      deferral_events_(create_events(cores_.handlers())),
      table_(Budget(options.budget_bytes), store, checksum_, engine_, host.mapped_runs),
      engine_(engine_options(options, host, deferral_events_.back()), table_.ledger()),
      spaces_(table_, cores_.handlers()),
      writer_(table_, store, checksum_, host.maps_files),
      evictor_(table_, engine_, spaces_, writer_, checksum_),
      reclaimer_(table_, engine_, evictor_, writer_),
      watchdog_(cores_.handlers(), host.handles_faults && Watchdog::is_possible(),
                [this](std::optional<size_t> handler) { keep_off_core_of(handler); }),
      stop_event_(create_event()),
      zeros_(Mapping::anonymous(kLongestZeroRun * kPageBytes)),
      parts_{.table = table_,
             .store = store,
             .spaces = spaces_,
             .evictor = evictor_,
             .reclaimer = reclaimer_,
             .writer = writer_,
             .checksum = checksum_,
             .pointers = *pointers_,
             .crowd = crowd_,
             .unseen = unseen_,
             .arrivals = arrivals_,
             .zeros = zeros_.data(),
             .deferral_events = deferral_events_,
             .prefetches = options.prefetches,
             .maps_files = host.maps_files} {
  while (handlers_.size() < cores_.handlers()) {
    handlers_.push_back(std::make_unique<Handler>(parts_, handlers_.size(), stop_event_.get(),
                                                  watchdog_[handlers_.size()]));
  }
  // A thread that found no place in its list would be joined before it was told to stop.
  helpers_.reserve(2);
  handler_threads_.reserve(handlers_.size());
  try {
    helpers_.push_back(start_thread("mpager-writer", [this] { writer_.run(); }));
    helpers_.push_back(start_thread("mpager-reclaim", [this] { reclaimer_.run_in_background(); }));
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
  watchdog_.stop();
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
  engine_.set_cores(cores);
}

std::jthread Pager::start_thread(const char* name, std::function<void()> body) {
  return std::jthread([this, name, body = std::move(body)] {
    const OwnThread self(name);
    run_or_fail(body);
  });
}

void Pager::run_or_fail(const std::function<void()>& body) const {
  try {
    body();
  } catch (const std::exception& error) {
    on_failure_(reason_of(error));
  }
}

void Pager::set_budget(uint64_t bytes, IfWritesFail if_writes_fail) {
  check_budget(bytes);
  const std::lock_guard lock(budget_mutex_);
  table_.try_budget(Budget(bytes), if_writes_fail);
  uint64_t least_resident = UINT64_MAX;
  for (uint64_t deadline = UINT64_MAX; monotonic_ns() < deadline;) {
    run_or_fail([this] { reclaimer_.make_room(); });  // it may have stopped with pages in hand
    const Pressure pressure = table_.pressure();
    if (pressure.resident <= pressure.limit) {
      break;
    }
    if (pressure.resident < least_resident) {
      least_resident = pressure.resident;
      deadline = monotonic_ns() + kLongestShrinkPauseNs;
    }
  }
  const bool is_set = table_.end_trial();
  const Pressure now = table_.pressure();
  const Writer::Failure failure = writer_.last_failure();
  if (!is_set) {
    throw SystemError("the budget stays as it was: " + failure.reason, failure.error);
  }
  if (now.resident > now.limit && (now.has_failed_writes || writer_.has_just_failed())) {
    throw SystemError("the budget is set, but not kept yet: " + failure.reason, failure.error);
  }
}

uint64_t Pager::step_budget_down(uint64_t goal_bytes) {
  const uint64_t step = table_.pressure().budget.reserve / 2;
  for (Timeout timeout(kLongestWaitForRoom);
       table_.pressure().room < step * 3 / 2 && !timeout.has_run_out();) {
    run_or_fail([this] { reclaimer_.make_room(); });
    std::this_thread::sleep_for(kPauseForRoom);
  }
  const uint64_t bytes = std::max(goal_bytes, (progress().ceiling_pages - step) * kPageBytes);
  set_budget(bytes, IfWritesFail::kKeepEarlierBudget);
  return bytes;
}

}  // namespace mpager

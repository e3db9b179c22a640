#include "userspace/os/sched/waker.hpp"

#include <sched.h>
#include <sys/resource.h>

#include <algorithm>
#include <utility>

#include "common/base/clock.hpp"
#include "common/threads/own_thread.hpp"
#include "userspace/os/proc/proc_file.hpp"
#include "userspace/os/sched/io_priority.hpp"

namespace mpager {
namespace {

constexpr int kNiceLimitOfZero = 20;
constexpr uint64_t kSliceNs = 200'000;
constexpr std::chrono::microseconds kLookInterval{1500};
// Work that turns up this soon after a rescue was waiting for the handler.
constexpr uint64_t kPromptWorkNs = 200'000;
constexpr uint64_t kShortestStayUpNs = kMillisecondNs;

// Since Linux 6.12, a thread with a short time slice preempts others as soon as it is woken.
bool set_policy(pid_t thread, uint32_t policy, int nice) {
  struct {
    uint32_t size, policy;
    uint64_t flags;
    int32_t nice;
    uint32_t priority;
    uint64_t slice_ns, deadline, period;
  } attributes{sizeof attributes, policy, 0, nice, 0, kSliceNs, 0, 0};
  return ::syscall(SYS_sched_setattr, thread, &attributes, 0) == 0;
}

bool is_ordinary() { return ::sched_getscheduler(0) == SCHED_OTHER; }
int own_nice() { return ::getpriority(PRIO_PROCESS, 0); }

// A thread without a class of I/O gets that of its scheduling, and a disk may keep reads of the
// idle class waiting for seconds.
void fix_io_priority() {
  if (own_io_class() == IoClass::kNone) {
    set_own_io_class(IoClass::kBestEffort, (own_nice() + kNiceLimitOfZero) / 5);
  }
}

}  // namespace

void Waker::start() {
  thread_ = ::gettid();
  nice_ = own_nice();
  if (is_ordinary()) {
    fix_io_priority();
    raise();
  }
}

void Waker::begin_round(uint64_t now_ns) {
  rounds_.store(rounds_.load(std::memory_order_relaxed) + 1, std::memory_order_relaxed);
  if (rescued_at_ns_.load(std::memory_order_relaxed) != 0 &&
      now_ns < rescued_at_ns_.exchange(0) + kPromptWorkNs) {
    note_busy_core(now_ns);
  }
}

bool Waker::step_down(uint64_t now_ns) {
  if (is_down()) {
    return true;
  }
  if (!can_step_down_ || core_is_busy(now_ns) || now_ns < up_until_ns_) {
    return false;
  }
  // The watchdog must be awake first, since this thread may not run again after the call.
  state_ = State::kGoingDown;
  watchdog_bell_.ring();
  set_policy(0, SCHED_IDLE, nice_);
  state_ = State::kDown;
  return true;
}

void Waker::step_up(uint64_t now_ns) {
  up_until_ns_ = now_ns + kShortestStayUpNs;
  if (is_down()) {
    raise();
    state_ = State::kUp;
  }
}

bool Waker::raise_if_stuck() {
  State state = state_;
  const uint64_t rounds = rounds_.load(std::memory_order_relaxed);
  if (state == State::kUp || std::exchange(rounds_seen_, rounds) != rounds) {
    return state != State::kUp;
  }
  // If that cannot be told, it is taken to be waiting for its core.
  if (const char task = read_stat(::getpid(), thread_).state; task == 'R' || task == 'X') {
    rescued_at_ns_ = monotonic_ns();
  }
  // In this order, a handler that steps down meanwhile is at worst up without knowing it.
  const bool is_settled =
      state == State::kDown && state_.compare_exchange_strong(state, State::kUp);
  raise();
  return !is_settled;
}

void Waker::raise() const { set_policy(thread_, SCHED_OTHER, nice_); }

// Lowering a nice value takes the same capability, and leaves no thread stranded if it is missing.
bool Watchdog::is_possible() {
  rlimit limit{};
  ::getrlimit(RLIMIT_NICE, &limit);
  if (!is_ordinary() || limit.rlim_cur >= static_cast<rlim_t>(kNiceLimitOfZero - own_nice())) {
    return is_ordinary();
  }
  bool has_capability = false;
  std::jthread([&] { has_capability = set_policy(0, SCHED_OTHER, own_nice() - 1); }).join();
  return has_capability;
}

void Watchdog::make_possible() {
  rlimit before{};
  ::getrlimit(RLIMIT_NICE, &before);
  const auto needed = static_cast<rlim_t>(kNiceLimitOfZero - own_nice());
  const rlimit raised{std::max(before.rlim_cur, needed), std::max(before.rlim_max, needed)};
  ::setrlimit(RLIMIT_NICE, &raised);
}

Watchdog::Watchdog(size_t handlers, bool can_step_down, OnLoneHandler on_lone_handler)
    : on_lone_handler_(std::move(on_lone_handler)) {
  while (handlers_.size() < handlers) {
    handlers_.emplace_back(bell_, can_step_down);
  }
  if (can_step_down) {
    thread_ = std::jthread([this] { run(); });
  }
}

void Watchdog::stop() {
  is_stopping_ = true;
  bell_.ring();
  thread_ = {};
}

void Watchdog::run() {
  const OwnThread self("mpager-watchdog");
  if (is_ordinary()) {
    set_policy(0, SCHED_OTHER, own_nice());
  }
  std::optional<size_t> told;
  std::optional<size_t> last_seen;
  for (uint32_t ticket = bell_.ticket(); !is_stopping_; ticket = bell_.ticket()) {
    size_t down = 0;
    std::optional<size_t> lone;
    for (size_t handler = 0; handler < handlers_.size(); ++handler) {
      if (handlers_[handler].raise_if_stuck()) {
        lone = ++down == 1 ? std::optional(handler) : std::nullopt;
      }
    }
    if (std::exchange(last_seen, lone) == lone && lone != told) {
      on_lone_handler_(told = lone);
    }
    down > 0 || told ? std::this_thread::sleep_for(kLookInterval) : bell_.wait(ticket);
  }
}

}  // namespace mpager

#pragma once

#include <sys/resource.h>
#include <sys/types.h>

#include <atomic>
#include <deque>
#include <functional>
#include <optional>
#include <thread>

#include "common/threads/busy_core.hpp"
#include "common/threads/doorbell.hpp"

namespace mpager {

// Lets one handler wake a thread on the core where it faulted.
//
// The scheduler moves a thread that a handler wakes to an idle core, since the handler's own looks
// busy. That can cost as much as a read from the disk. A core that runs only SCHED_IDLE threads
// looks idle, so a handler steps down to that class while it has its core to itself.
//
// Such a thread starves beside any other, perhaps with a lock held. So a watchdog thread raises a
// handler that has made no progress for a moment, and the handler then stays up for a while.
class Waker {
 public:
  Waker(Doorbell& watchdog_bell, bool can_step_down)
      : watchdog_bell_(watchdog_bell), can_step_down_(can_step_down) {}

  // For the handler's thread.
  void start();
  void begin_round(uint64_t now_ns);
  // False if the handler stays up, because its core is wanted by others or it could not come back.
  bool step_down(uint64_t now_ns);
  void step_up(uint64_t now_ns);
  bool is_down() const { return state_ != State::kUp; }
  bool core_is_busy(uint64_t now_ns) const { return core_.is_busy(now_ns); }
  void note_busy_core(uint64_t now_ns) { core_.note(now_ns); }

  // For the watchdog's thread. Returns whether the handler is still down.
  bool raise_if_stuck();

 private:
  enum class State : uint8_t { kUp, kGoingDown, kDown };

  void raise() const;

  Doorbell& watchdog_bell_;
  const bool can_step_down_;
  std::atomic<pid_t> thread_ = 0;
  std::atomic<State> state_ = State::kUp;
  std::atomic<uint64_t> rounds_ = 0;
  std::atomic<uint64_t> rescued_at_ns_ = 0;  // when it was raised while waiting for its core
  int nice_ = 0;
  uint64_t up_until_ns_ = 0;
  BusyCore core_;
  uint64_t rounds_seen_ = 0;  // by the watchdog
};

// It sleeps while no handler is down.
class Watchdog {
 public:
  // Coming back from SCHED_IDLE takes CAP_SYS_NICE, or an RLIMIT_NICE that covers the nice value.
  static bool is_possible();
  // For root, before it becomes another user.
  static void make_possible();

  // Told on the watchdog's thread when one handler alone has been down for a while, or no longer
  // is.
  using OnLoneHandler = std::function<void(std::optional<size_t>)>;

  Watchdog(size_t handlers, bool can_step_down, OnLoneHandler on_lone_handler);
  Watchdog(const Watchdog&) = delete;
  Watchdog& operator=(const Watchdog&) = delete;
  ~Watchdog() { stop(); }
  void stop();

  Waker& operator[](size_t handler) { return handlers_[handler]; }

 private:
  void run();

  OnLoneHandler on_lone_handler_;
  Doorbell bell_;
  std::deque<Waker> handlers_;
  std::atomic<bool> is_stopping_ = false;
  std::jthread thread_;
};

}  // namespace mpager

#pragma once

#include <sys/resource.h>
#include <sys/types.h>

#include <atomic>
#include <deque>
#include <functional>
#include <optional>
#include <thread>

#include "common/threads/doorbell.hpp"

namespace mpager {

// The scheduler moves a thread that a handler wakes to an idle core, since the handler's own looks
// busy. That can cost as much as a read from the disk. A core that runs only SCHED_IDLE threads
// looks idle, so a handler steps down to that class while it has its core to itself.
//
// Such a thread starves beside any other, perhaps with a lock held. So a lookout thread raises a
// handler that has made no progress for a moment, and the handler then stays up for a while.
class HandlerPriority {
 public:
  explicit HandlerPriority(Doorbell& lookout_bell) : lookout_bell_(lookout_bell) {}

  // For the handler's thread.
  void start();
  void begin_round(uint64_t now_ns);
  // False if the handler stays up, because its core is wanted by others.
  bool step_down(uint64_t now_ns);
  void step_up(uint64_t now_ns);
  bool is_down() const { return state_ != State::kUp; }
  bool core_is_busy(uint64_t now_ns) const { return now_ns < busy_until_ns_; }
  void note_busy_core(uint64_t now_ns);

  // For the lookout's thread. Returns whether the handler is still down.
  bool raise_if_stuck();

 private:
  enum class State : uint8_t { kUp, kGoingDown, kDown };

  void raise() const;

  Doorbell& lookout_bell_;
  std::atomic<pid_t> thread_ = 0;
  std::atomic<State> state_ = State::kUp;
  std::atomic<uint64_t> rounds_ = 0;
  std::atomic<uint64_t> rescued_at_ns_ = 0;  // when it was raised while waiting for its core
  int nice_ = 0;
  uint64_t up_until_ns_ = 0;
  uint64_t busy_until_ns_ = 0;
  uint64_t busy_pause_ns_ = 0;
  uint64_t rounds_seen_ = 0;  // by the lookout
};

// It sleeps while no handler is down.
class Lookout {
 public:
  // Coming back from SCHED_IDLE takes CAP_SYS_NICE, or an RLIMIT_NICE that covers the nice value.
  static bool is_possible();
  // For root, before it becomes another user.
  static void make_possible();

  // Told on the lookout's thread when one handler alone has been down for a while, or no longer is.
  using OnLoneHandler = std::function<void(std::optional<size_t>)>;

  Lookout(size_t handlers, OnLoneHandler on_lone_handler);
  Lookout(const Lookout&) = delete;
  Lookout& operator=(const Lookout&) = delete;
  ~Lookout() { stop(); }
  void stop();

  HandlerPriority& operator[](size_t handler) { return handlers_[handler]; }

 private:
  void run();

  OnLoneHandler on_lone_handler_;
  Doorbell bell_;
  std::deque<HandlerPriority> handlers_;
  std::atomic<bool> is_stopping_ = false;
  std::jthread thread_;
};

}  // namespace mpager

#pragma once

#include <atomic>
#include <thread>

#include "common/threads/doorbell.hpp"

namespace mpager {

// Wakes a thread of the program on the core where it faulted.
//
// The scheduler moves a thread that a handler wakes to an idle core, since the handler's own looks
// busy. That can cost as much as a read from the disk. A core that runs only this SCHED_IDLE thread
// looks idle. It may never get to run, so it holds no lock, and the handler repeats every wake.
class IdleWaker {
 public:
  // The thread gets the caller's affinity.
  IdleWaker();
  IdleWaker(const IdleWaker&) = delete;
  IdleWaker& operator=(const IdleWaker&) = delete;
  ~IdleWaker();

  void post(int userfault, uint64_t address, uint64_t bytes);
  // Returns whether the last post was still waiting.
  bool take_back() { return is_posted_.exchange(false); }

 private:
  void run();

  // A mixture of two posts makes a needless wake, which does no harm.
  std::atomic<int> userfault_ = -1;
  std::atomic<uint64_t> address_ = 0;
  std::atomic<uint64_t> bytes_ = 0;
  std::atomic<bool> is_posted_ = false;
  std::atomic<bool> is_stopping_ = false;
  Doorbell bell_;
  std::jthread thread_;
};

}  // namespace mpager

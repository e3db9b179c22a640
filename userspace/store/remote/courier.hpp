#pragma once

#include <thread>

#include "common/threads/doorbell.hpp"
#include "common/threads/keeper.hpp"
#include "userspace/store/store.hpp"

namespace mpager {

// A thread that does the gets of threads that can neither allocate nor keep a socket: the
// program's own, in their signal handlers. Each of those waits only for its own pages.
class Courier {
 public:
  explicit Courier(std::unique_ptr<Channel> gets);
  Courier(const Courier&) = delete;
  Courier& operator=(const Courier&) = delete;
  ~Courier();

  // For blocking gets.
  std::unique_ptr<Channel> open_channel();

 private:
  class Customer;

  void call() const;
  void run();
  void serve_round();

  const std::unique_ptr<Channel> gets_;
  KeptFd event_;
  std::atomic<Customer*> queue_ = nullptr;
  std::vector<Customer*> served_;  // by the high part of their pages' tags; null where free
  Completions done_;
  std::atomic<bool> is_stopping_ = false;
  std::jthread thread_;
};

}  // namespace mpager

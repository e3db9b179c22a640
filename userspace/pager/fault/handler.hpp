#pragma once

#include <sys/epoll.h>

#include "userspace/os/sched/waker.hpp"
#include "userspace/pager/fault/fault_service.hpp"
#include "userspace/pager/fault/stage_times.hpp"

namespace mpager {

// One thread that serves faults. Each core has one and all of them listen to every space, so a
// fault is taken by the handler on the faulting core, several times sooner than by any other.
class Handler {
 public:
  Handler(const PagerParts& parts, size_t number, int stop_event, Waker& waker);

  // The thread's body. It throws if the program cannot safely go on.
  void run();

 private:
  struct Wake {
    void deliver() const { space->wake(answer.range); }

    std::shared_ptr<Space> space;
    FaultService::Answer answer;
    uint64_t since_ns = 0;
  };

  bool take_expected_fault();
  // False once the pager stops.
  bool take_events();
  int await(std::span<epoll_event> ready);
  // Returns whether there were any.
  bool read_messages(const std::shared_ptr<Space>& space);
  FaultService::Result serve(const std::shared_ptr<Space>& space, const Fault& fault);
  void serve_arrivals();
  void serve_arrival(const Arrival& arrival, bool is_alone);
  void take_deferred_reads();
  void wake_program();

  PagerParts parts_;
  size_t number_;
  int epoll_;
  Waker& waker_;
  FaultService faults_;
  std::vector<Wake> wakes_;
  std::vector<FaultTime> fault_times_;
  StageTimes times_;
  uint64_t last_wake_ns_ = 0;
  // The space whose thread was woken last, if its next fault is likely to be waiting by now.
  std::shared_ptr<Space> expected_;
  uint32_t rounds_without_poll_ = 0;
  bool has_refused_ = false;  // a fault, or perhaps a call, since messages were last read
};

}  // namespace mpager

#include "userspace/os/sched/idle_waker.hpp"

#include <sched.h>

#include "common/threads/own_thread.hpp"
#include "userspace/os/uffd/userfault.hpp"

namespace mpager {

IdleWaker::IdleWaker() : thread_([this] { run(); }) {}

IdleWaker::~IdleWaker() {
  is_stopping_ = true;
  bell_.ring();
}

void IdleWaker::post(int userfault, uint64_t address, uint64_t bytes) {
  userfault_ = userfault;
  address_ = address;
  bytes_ = bytes;
  is_posted_ = true;
  bell_.ring();
}

void IdleWaker::run() {
  const OwnThread self("mpager-waker");
  const sched_param none{};
  ::sched_setscheduler(0, SCHED_IDLE, &none);
  for (uint32_t ticket = bell_.ticket(); !is_stopping_; ticket = bell_.ticket()) {
    // Since Linux 6.12 the sleeping handler may count as running until the next choice of a thread.
    if (is_posted_ && ::sched_yield() == 0 && take_back()) {
      Userfault::wake(userfault_, address_, bytes_);
    } else {
      bell_.wait(ticket);
    }
  }
}

}  // namespace mpager

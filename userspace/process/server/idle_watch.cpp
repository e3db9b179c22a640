#include "userspace/process/server/idle_watch.hpp"

#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/prctl.h>

#include <utility>

#include "common/base/clock.hpp"
#include "common/system/epoll.hpp"
#include "common/system/pending_signals.hpp"

namespace mpager {
namespace {

constexpr uint64_t kIdleNs = kMillisecondNs;
constexpr long kAlarmAfterNs = 2 * kMillisecondNs;

}  // namespace

IdleWatch::IdleWatch(int tree_event)
    : tree_event_(tree_event),
      alarms_(open_signal_fd(signal_set({SIGALRM}))),
      epoll_(::epoll_create1(EPOLL_CLOEXEC)) {
  for (const int fd : {tree_event_, alarms_.get()}) {
    listen_for_input(epoll_.get(), fd, 0, "cannot watch for activity");
  }
  ::prctl(PR_SET_PDEATHSIG, SIGALRM);  // the supervisor's death is news too
}

void IdleWatch::reset() {
  for (timer_t timer : std::exchange(timers_, {})) {
    ::timer_delete(timer);
  }
  eventfd_t events = 0;
  ::eventfd_read(tree_event_, &events);
  discard_signals(alarms_);
}

uint64_t IdleWatch::measure(const std::vector<pid_t>& pids) {
  clocks_.clear();
  uint64_t cpu_ns = 0;
  for (const pid_t pid : pids) {
    timespec used{};
    if (clockid_t clock = 0;
        ::clock_getcpuclockid(pid, &clock) == 0 && ::clock_gettime(clock, &used) == 0) {
      clocks_.push_back(clock);
      cpu_ns += used.tv_sec * 1000 * kMillisecondNs + used.tv_nsec;
    }
  }
  // The sum falls when a process ends, which is activity too.
  const uint64_t before_ns = std::exchange(cpu_ns_, cpu_ns);
  return used_ns_ = cpu_ns >= before_ns ? cpu_ns - before_ns : kIdleNs + before_ns - cpu_ns;
}

int IdleWatch::arm_if_idle() {
  if (used_ns_ > kIdleNs) {
    return -1;
  }
  for (const clockid_t clock : clocks_) {
    sigevent event{.sigev_signo = SIGALRM, .sigev_notify = SIGEV_SIGNAL};
    const itimerspec when{.it_value = {0, kAlarmAfterNs}};
    timer_t timer{};
    if (::timer_create(clock, &event, &timer) != 0) {
      return -1;
    }
    timers_.push_back(timer);
    ::timer_settime(timer, 0, &when, nullptr);
  }
  return epoll_.get();
}

}  // namespace mpager

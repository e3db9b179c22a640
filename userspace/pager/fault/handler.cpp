#include "userspace/pager/fault/handler.hpp"

#include <fcntl.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include "common/base/clock.hpp"
#include "common/system/epoll.hpp"

namespace mpager {
namespace {

// Other epoll tags are the ids of spaces.
constexpr uint64_t kStopTag = UINT64_MAX;
constexpr uint64_t kCompletionTag = UINT64_MAX - 1;
constexpr uint64_t kDeferralTag = UINT64_MAX - 2;
// A core that sleeps through a read takes a good part of the read's time to wake again. With
// many reads out, a handler that yields also needs no waking, and finds its faults in batches.
constexpr uint64_t kLongestPollNs = 250'000;
constexpr uint32_t kMostRoundsWithoutPoll = 32;

const KeptFd* neighbours_deferral_event(const PagerParts& parts, size_t number) {
  const size_t neighbour = (number + 1) % parts.deferral_events.size();
  return neighbour == number ? nullptr : &parts.deferral_events[neighbour];
}

}  // namespace

Handler::Handler(const PagerParts& parts, size_t number, int stop_event, Waker& waker)
    : parts_(parts),
      number_(number),
      epoll_(parts.spaces.epoll_fd(number)),
      waker_(waker),
      faults_(parts, Channel::Use::kGets, neighbours_deferral_event(parts, number)) {
  constexpr const char* kFailure = "cannot set up a fault handler";
  listen_for_input(epoll_, stop_event, kStopTag, kFailure);
  listen_for_input(epoll_, parts.deferral_events[number].get(), kDeferralTag, kFailure);
  for (const int fd : faults_.completion_fds()) {
    if (fd >= 0) {
      listen_for_input(epoll_, fd, kCompletionTag, kFailure);
    }
  }
}

void Handler::run() {
  waker_.start();
  while (take_expected_fault() || take_events()) {
    times_.end(&Counters::install_ns);
    serve_arrivals();
    parts_.reclaimer.keep_up(times_.latest_ns());
    times_.end(&Counters::reclaim_ns);
    wake_program();
  }
  waker_.step_up(0);
}

// A handler that has stepped down runs again only when the thread that it woke has stopped, most
// often at its next fault.
bool Handler::take_expected_fault() {
  const std::shared_ptr<Space> space = std::move(expected_);
  if (!space || faults_.has_reads() || ++rounds_without_poll_ > kMostRoundsWithoutPoll) {
    return false;
  }
  const uint64_t now = times_.start();
  if (!read_messages(space)) {
    return false;
  }
  waker_.begin_round(now);
  return true;
}

bool Handler::take_events() {
  rounds_without_poll_ = 0;
  std::array<epoll_event, 32> ready;
  const int count = await(ready);
  waker_.begin_round(times_.start());
  for (int index = 0; index < count; ++index) {
    const uint64_t tag = ready[index].data.u64;
    if (tag == kStopTag) {
      return false;
    }
    if (tag == kDeferralTag) {
      take_deferred_reads();
    } else if (tag != kCompletionTag) {
      const std::shared_ptr<Space> space = parts_.spaces.find(static_cast<SpaceId>(tag));
      // A userfaultfd polls as broken once the program has made it blocking.
      if (space && (ready[index].events & EPOLLERR) != 0) [[unlikely]] {
        ::fcntl(space->faults()->fd(), F_SETFL, O_NONBLOCK);
      }
      read_messages(space);
    }
  }
  return true;
}

int Handler::await(std::span<epoll_event> ready) {
  const auto poll = [&](int timeout) {
    return ::epoll_wait(epoll_, ready.data(), static_cast<int>(ready.size()), timeout);
  };
  const uint64_t fetched_ns = faults_.reads().last_fetch_ns;
  if (faults_.reads().fetches > 0 && !waker_.core_is_busy(fetched_ns)) {
    for (uint64_t now = monotonic_ns(); now < fetched_ns + kLongestPollNs;) {
      if (const int count = poll(0); count != 0) {
        return count;
      }
      ::sched_yield();
      // The core is wanted by others, and a sleeper gets it back sooner than a yielder.
      if (const uint64_t before = std::exchange(now, monotonic_ns());
          now - before > kMillisecondNs) {
        waker_.note_busy_core(now);
      }
    }
  }
  return poll(-1);
}

bool Handler::read_messages(const std::shared_ptr<Space>& space) {
  if (!space) {
    return false;
  }
  std::shared_lock lock(space->mutex);
  if (space->has_ended() || !parts_.evictor.resume(*space)) {
    return false;
  }
  // A second fault is likely to be another core's, whose own handler will take it. But events
  // come after faults, and one that has got a fault refused would never be reached.
  std::array<uffd_msg, 64> buffer;
  const bool reads_one = !std::exchange(has_refused_, false) && waker_.is_down();
  const Space::Messages messages =
      space->read_messages(std::span(buffer).first(reads_one ? 1 : buffer.size()));
  if (!messages) {
    lock.unlock();
    space->mutex.await_lender();
    return false;
  }
  const uint64_t now = monotonic_ns();
  for (const uffd_msg& message : *messages) {
    if (message.event != UFFD_EVENT_PAGEFAULT) {
      continue;
    }
    const auto& details = message.arg.pagefault;
    parts_.spaces.note_fault(*space, number_, details.feat.ptid, now - last_wake_ns_);
    const Fault fault{key_of(space->id(), details.address),
                      now,
                      (details.flags & UFFD_PAGEFAULT_FLAG_WRITE) != 0,
                      (details.flags & UFFD_PAGEFAULT_FLAG_WP) != 0,
                      static_cast<uint16_t>(details.address % kPageBytes),
                      parts_.crowd.is_there()};
    if (!space->is_private_page(details.address)) [[likely]] {
      if (serve(space, fault) == FaultService::Result::kReading) {
        parts_.crowd.note_hard_fault(details.feat.ptid, now);
      }
      parts_.unseen.note_fault(*space, static_cast<pid_t>(details.feat.ptid), fault.key, now);
    } else if (space->mutex.is_lent() ||
               space->serve_private_page(fault, static_cast<pid_t>(details.feat.ptid))) {
      wakes_.push_back({space, {.range = fault.page()}});
    }
  }
  return !messages->empty();
}

FaultService::Result Handler::serve(const std::shared_ptr<Space>& space, const Fault& fault) {
  const FaultService::Answer answer = faults_.serve(*space, fault);
  if (answer.result == FaultService::Result::kNoRoom) {
    space->refuse(address_of(fault.key), parts_.writer.last_failure().reason);
  }
  if (answer.woken_ns != 0) {
    times_.end_at(&Counters::install_ns, answer.woken_ns);
    times_.start();
  }
  if (answer.result != FaultService::Result::kReading) {
    wakes_.push_back({space, answer, fault.since_ns});
  }
  return answer.result;
}

void Handler::take_deferred_reads() {
  eventfd_t calls = 0;
  ::eventfd_read(parts_.deferral_events[number_].get(), &calls);
  faults_.take_deferred_reads();
}

void Handler::serve_arrivals() {
  while (faults_.has_reads()) {
    const std::span<const Arrival> arrivals = faults_.advance_reads();
    times_.end(&Counters::read_ns);
    if (arrivals.empty()) {
      return;
    }
    for (const Arrival& arrival : arrivals) {
      serve_arrival(arrival, arrivals.size() == 1);
    }
    parts_.arrivals.ring();
    times_.end(&Counters::install_ns);
  }
}

void Handler::serve_arrival(const Arrival& arrival, bool is_alone) {
  Fault fault = arrival.fault;
  const std::shared_ptr<Space> space = parts_.spaces.find(space_of(fault.key));
  // A thread that serves its own faults needs only the bell.
  if (!space || space->faults() == nullptr) {
    return;
  }
  const std::shared_lock lock(space->mutex);
  if (space->has_ended()) {
    return;
  }
  if (arrival.error == 0 && parts_.evictor.resume(*space)) {
    // Waking the thread with the install saves a call, but it then runs while this handler holds
    // the space's lock. That does no harm if nobody else is likely to want the lock.
    fault.may_wake = is_alone && waker_.is_down() && wakes_.empty() && !faults_.has_reads() &&
                     SpaceRegistry::is_settled_on(*space, number_);
    serve(space, fault);
    return;
  }
  if (arrival.error != 0 && !parts_.table.pages_in(fault.page()).empty()) {
    space->refuse(address_of(fault.key), parts_.table.explain_failed_read(arrival));
  }
  wakes_.push_back({space, {.range = fault.page()}});
}

// No lock is held at these wakes, since the woken thread may take this core at once.
void Handler::wake_program() {
  if (wakes_.empty()) {
    return;
  }
  const uint64_t now = times_.latest_ns();
  fault_times_.clear();
  for (const auto& [space, answer, since_ns] : wakes_) {
    has_refused_ |= answer.result == FaultService::Result::kTryAgain;
    if (answer.result == FaultService::Result::kTryAgain && wakes_.size() == 1) {
      space->mutex.await_lender();  // or the thread would fault in vain until then
    }
    const uint64_t woken_ns = answer.woken_ns != 0 ? answer.woken_ns : now;
    parts_.unseen.note_wake(answer.range, woken_ns);
    fault_times_.push_back({answer.cost, woken_ns - std::min(since_ns, woken_ns), woken_ns});
  }
  parts_.table.note_times(fault_times_, parts_.unseen.ns_a_fault(), times_.spent());
  // Whatever has stepped down runs only once the woken thread stops, so nobody else may be waiting.
  const bool is_alone = wakes_.size() == 1 && faults_.reads().fetches == 0;
  const Wake& first = wakes_.front();
  last_wake_ns_ = now;
  if (is_alone && first.answer.woken_ns != 0) {
    expected_ = waker_.is_down() ? first.space : nullptr;
  } else if (!is_alone) {
    waker_.step_up(now);
    std::ranges::for_each(wakes_, &Wake::deliver);
  } else {
    expected_ = waker_.step_down(now) ? first.space : nullptr;
    first.deliver();
  }
  wakes_.clear();
}

}  // namespace mpager

#include "userspace/pager/handler.hpp"

#include <sys/epoll.h>

#include "common/base/clock.hpp"
#include "common/base/epoll.hpp"

namespace mpager {
namespace {

// Other epoll tags are the ids of spaces.
constexpr uint64_t kStopTag = UINT64_MAX;
constexpr uint64_t kCompletionTag = UINT64_MAX - 1;
// What a fault costs before the handler sees it and after it is answered.
constexpr uint64_t kKernelShareNs = 7'000;
constexpr uint64_t kParkingNs = 4'000;
// Longer times are the scheduler's or a reclaim's doing, and would swamp the sums.
constexpr uint64_t kDearestSoftNs = 30'000;
constexpr uint64_t kDearestHardNs = 500'000;
// A core that sleeps through a read takes a good part of the read's time to wake again.
constexpr uint64_t kLongestPollNs = 250'000;
// A timer that is due before the next tick is dear to set.
constexpr int kLongestIdleWakeMs = 6;
constexpr uint64_t kBusyCorePauseNs = 100 * kMillisecondNs;

}  // namespace

Handler::Handler(const PagerParts& parts, size_t number, int stop_event, bool prefetches)
    : parts_(parts),
      number_(number),
      epoll_(parts.spaces.epoll_fd(number)),
      reader_(parts.table, parts.store, parts.checksum),
      faults_(parts.table, reader_, parts.reclaimer, prefetches) {
  constexpr const char* kFailure = "cannot set up a fault handler";
  listen_for_input(epoll_, stop_event, kStopTag, kFailure);
  if (reader_.completion_fd() >= 0) {
    listen_for_input(epoll_, reader_.completion_fd(), kCompletionTag, kFailure);
  }
}

void Handler::run() {
  idle_waker_.emplace();
  std::array<epoll_event, 32> ready;
  while (true) {
    const int count = await(ready);
    repeat_idle_wake(count == 0);
    for (int index = 0; index < count; ++index) {
      const uint64_t tag = ready[index].data.u64;
      if (tag == kStopTag) {
        return;
      }
      if (tag != kCompletionTag) {
        read_messages(parts_.spaces.find(static_cast<SpaceId>(tag)));
      }
    }
    serve_arrivals();
    parts_.reclaimer.make_room();
    parts_.table.engine().flush();
    wake_program();
  }
}

int Handler::await(std::span<epoll_event> ready) {
  const auto poll = [&](int timeout) {
    return ::epoll_wait(epoll_, ready.data(), static_cast<int>(ready.size()), timeout);
  };
  const uint64_t fetched_ns = reader_.last_fetch_ns();
  if (fetched_ns > core_is_busy_until_ns_) {
    for (uint64_t now = monotonic_ns(); now < fetched_ns + kLongestPollNs;) {
      if (const int count = poll(0); count != 0) {
        return count;
      }
      ::sched_yield();
      // The core is wanted by others, and a sleeper gets it back sooner than a yielder.
      if (const uint64_t before = std::exchange(now, monotonic_ns());
          now - before > kMillisecondNs) {
        core_is_busy_until_ns_ = now + kBusyCorePauseNs;
      }
    }
  }
  return poll(idle_wake_ ? kLongestIdleWakeMs : -1);
}

void Handler::read_messages(const std::shared_ptr<Space>& space) {
  if (!space) {
    return;
  }
  const std::lock_guard lock(space->mutex);
  if (space->has_ended || !parts_.parking.resume(*space)) {
    return;
  }
  std::array<uffd_msg, 64> buffer;
  const std::span<uffd_msg> messages = space->userfault.read(buffer);
  const uint64_t now = monotonic_ns();
  // Reading an event has let the program go on, so events come first.
  for (const uffd_msg& message : messages) {
    if (message.event != UFFD_EVENT_PAGEFAULT) {
      apply_event(space, message);
    }
  }
  for (const uffd_msg& message : messages) {
    if (message.event == UFFD_EVENT_PAGEFAULT) {
      if (space->handlers.note_fault(number_, message.arg.pagefault.feat.ptid,
                                     now - last_wake_ns_)) {
        parts_.spaces.follow_handler_choice(*space);
      }
      serve(space, message.arg.pagefault.address & ~uint64_t{kPageBytes - 1}, now);
    }
  }
}

void Handler::apply_event(const std::shared_ptr<Space>& space, const uffd_msg& event) {
  if (event.event == UFFD_EVENT_FORK) {
    parts_.spaces.add_child(*space, Userfault(UniqueFd(static_cast<int>(event.arg.fork.ufd))));
    return;
  }
  KeyRange changed;
  const auto lock = parts_.table.lock();
  if (event.event == UFFD_EVENT_REMAP) {
    const uint64_t from = event.arg.remap.from;
    const uint64_t to = event.arg.remap.to;
    const uint64_t bytes = event.arg.remap.len;
    if ((to + bytes) / kPageBytes > kPagesInSpace) {
      throw Error("the program moved memory above 2^48, which mpager cannot manage");
    }
    changed = KeyRange::of(space->id, from, from + bytes);
    parts_.table.move(changed, key_of(space->id, to));
    space->wiped_on_fork.copy(from, from + bytes, to);
    space->left_out_of_fork.copy(from, from + bytes, to);
  } else {
    const uint64_t start = event.arg.remove.start;
    const uint64_t end = event.arg.remove.end;
    changed = KeyRange::of(space->id, start, end);
    parts_.table.forget(changed);
    if (event.event == UFFD_EVENT_UNMAP) {
      space->wiped_on_fork.set(start, end, false);
      space->left_out_of_fork.set(start, end, false);
    }
  }
  // A thread may be waiting for a read that will no longer be installed there.
  wakes_.push_back({space, {.range = changed}, 0});
}

void Handler::serve(const std::shared_ptr<Space>& space, uint64_t address, uint64_t since_ns) {
  const FaultService::Answer answer = faults_.serve(*space, address, since_ns);
  if (answer.wakes) {
    wakes_.push_back({space, answer, since_ns});
  }
}

void Handler::serve_arrivals() {
  for (reader_.advance(arrivals_); !arrivals_.empty(); reader_.advance(arrivals_)) {
    for (const auto& [key, since_ns] : arrivals_) {
      const std::shared_ptr<Space> space = parts_.spaces.find(space_of(key));
      if (!space) {
        continue;
      }
      const std::lock_guard lock(space->mutex);
      if (space->has_ended) {
        continue;
      }
      if (parts_.parking.resume(*space)) {
        serve(space, address_of(key), since_ns);
      } else {
        wakes_.push_back({space, {.range = {key, key + 1}}, 0});
      }
    }
    arrivals_.clear();
  }
}

// No lock is held at a wake, since the woken thread may take this core at once.
void Handler::wake_program() {
  if (wakes_.empty()) {
    return;
  }
  const uint64_t now = monotonic_ns();
  {
    const auto lock = parts_.table.lock();
    for (const auto& [space, answer, since_ns] : wakes_) {
      if (answer.cost != FaultService::Cost::kNone) {
        parts_.table.latency_ns().record(now - since_ns);
      }
      if (answer.cost == FaultService::Cost::kSoft) {
        parts_.table.window_rules().note_soft_fault(std::min(now - since_ns, kDearestSoftNs) +
                                                    kKernelShareNs + kParkingNs);
      } else if (answer.cost == FaultService::Cost::kHard) {
        parts_.table.window_rules().note_hard_fault(std::min(now - since_ns, kDearestHardNs) +
                                                    kKernelShareNs);
      }
    }
  }
  // The idle waker runs only once this handler has nothing else to do.
  const Wake& first = wakes_.front();
  last_wake_ns_ = now;
  if (wakes_.size() == 1 && reader_.last_fetch_ns() == 0 && now > core_is_busy_until_ns_) {
    idle_wake_ = first;
    idle_waker_->post(first.space->userfault.fd(), first.address(), first.bytes());
  } else {
    std::ranges::for_each(wakes_, &Wake::deliver);
  }
  wakes_.clear();
}

void Handler::repeat_idle_wake(bool has_timed_out) {
  if (!idle_wake_) {
    return;
  }
  if (idle_waker_->take_back() && has_timed_out) {
    core_is_busy_until_ns_ = monotonic_ns() + kBusyCorePauseNs;
  }
  std::exchange(idle_wake_, std::nullopt)->deliver();
}

}  // namespace mpager

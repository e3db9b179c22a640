#include "userspace/pager/fault/inline_servers.hpp"

#include <sched.h>

#include "userspace/pager/fault/stage_times.hpp"

namespace mpager {
namespace {

// What a signal costs before its handler starts and after it returns.
constexpr uint64_t kSignalShareNs = 3'000;
// A read that is waited for may be dropped with its page, and then never arrives.
constexpr std::chrono::milliseconds kLongestWait{10};
constexpr uint64_t kPagesReadAheadAtOnce = 64;

using Result = FaultService::Result;

}  // namespace

class alignas(64) InlineServers::Server {
 public:
  Server(const PagerParts& parts, Space& space)
      : parts_(parts),
        space_(space),
        faults_(parts, Channel::Use::kBlockingGets, parts.deferral_events.data()) {}

  Failure serve(uint64_t address, bool is_write, bool is_protected) {
    const Fault fault{key_of(space_.id(), address), times_.start(), is_write, is_protected,
                      static_cast<uint16_t>(address % kPageBytes)};
    while (true) {
      const uint32_t ticket = parts_.arrivals.ticket();
      const FaultService::Answer answer = try_serving(fault);
      const std::optional<Arrival> arrival = read(fault.key);
      if (arrival && arrival->error != 0) {
        return {arrival->error == EBADMSG ? EIO : arrival->error,
                parts_.table.explain_failed_read(*arrival)};
      }
      if (answer.result == Result::kReading) {
        if (!arrival) {
          await_arrival(ticket);
        }
        continue;
      }
      if (answer.result == Result::kNoRoom) {
        return parts_.writer.last_failure();
      }
      make_room();
      if (answer.result == Result::kServed) {
        space_.wake(answer.range);
        const FaultTime time{answer.cost, times_.latest_ns() - fault.since_ns, times_.latest_ns()};
        parts_.table.note_times(std::span(&time, 1), kSignalShareNs, times_.spent());
        return {};
      }
      ::sched_yield();
    }
  }

  void read_ahead(KeyRange range) {
    times_.start();
    for (bool has_stalled = false; range.pages() > 0;) {
      const PageKey before = range.first;
      {
        const std::shared_lock space_lock(space_.mutex);
        range.first =
            faults_.read_ahead({before, std::min(range.end, before + kPagesReadAheadAtOnce)});
      }
      read(range.end);
      make_room();
      if (std::exchange(has_stalled, range.first == before) && has_stalled) {
        return;
      }
    }
  }

  std::atomic<bool> is_lent = false;

 private:
  FaultService::Answer try_serving(const Fault& fault) {
    const std::shared_lock lock(space_.mutex);
    if (space_.has_ended()) {
      return {.result = Result::kServed};
    }
    const FaultService::Answer answer = faults_.serve(space_, fault);
    times_.end(&Counters::install_ns);
    return answer;
  }

  // Does the reads that were asked for, and tells whoever else waits for one of them.
  std::optional<Arrival> read(PageKey wanted) {
    if (!faults_.has_reads()) {
      return std::nullopt;
    }
    const std::span<const Arrival> arrivals = faults_.advance_reads();
    std::optional<Arrival> own;
    for (const Arrival& arrival : arrivals) {
      space_.wake(arrival.fault.page());
      own = arrival.fault.key == wanted ? arrival : own;
    }
    if (!arrivals.empty()) {
      parts_.arrivals.ring();
    }
    times_.end(&Counters::read_ns);
    return own;
  }

  void await_arrival(uint32_t ticket) {
    make_room();
    parts_.arrivals.wait(ticket, kLongestWait);
    times_.start();
  }

  void make_room() {
    parts_.reclaimer.keep_up(times_.latest_ns());
    times_.end(&Counters::reclaim_ns);
  }

  PagerParts parts_;
  Space& space_;
  FaultService faults_;
  StageTimes times_;
};

// One thread's use of a server. It starts looking at its core's own, whose memory is warm there.
class InlineServers::Loan {
 public:
  explicit Loan(InlineServers& pool) : pool_(pool) {
    if (try_borrowing()) [[likely]] {
      return;
    }
    ++pool_.waiting_;
    for (uint32_t ticket = pool_.returns_.ticket(); !try_borrowing();
         ticket = pool_.returns_.ticket()) {
      pool_.returns_.wait(ticket);
    }
    --pool_.waiting_;
  }
  Loan(const Loan&) = delete;
  Loan& operator=(const Loan&) = delete;
  ~Loan() {
    server_->is_lent = false;
    if (pool_.waiting_ > 0) {
      pool_.returns_.ring();
    }
  }

  Server* operator->() const { return server_; }

 private:
  bool try_borrowing() {
    const auto core = static_cast<size_t>(std::max(0, ::sched_getcpu()));
    for (size_t step = 0; step < pool_.servers_.size(); ++step) {
      server_ = pool_.servers_[(core + step) % pool_.servers_.size()].get();
      if (!server_->is_lent && !server_->is_lent.exchange(true)) {
        return true;
      }
    }
    return false;
  }

  InlineServers& pool_;
  Server* server_ = nullptr;
};

InlineServers::InlineServers(const PagerParts& parts, Space& space, size_t count) {
  while (servers_.size() < count) {
    servers_.push_back(std::make_unique<Server>(parts, space));
  }
}

InlineServers::~InlineServers() = default;

InlineServers::Failure InlineServers::serve(uint64_t address, bool is_write, bool is_protected) {
  return Loan(*this)->serve(address, is_write, is_protected);
}

void InlineServers::read_ahead(KeyRange range) { Loan(*this)->read_ahead(range); }

}  // namespace mpager

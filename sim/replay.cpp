#include "sim/replay.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "common/base/error.hpp"
#include "sim/pager_replay.hpp"
#include "sim/recording_replay.hpp"

namespace mpager::sim {
namespace {

// Bounds how long a refit waits for the hook that asked for it to return.
constexpr uint64_t kLongestBatch = 256;

HostOptions host_options(const trace::Trace& trace, const ReplayOptions& options) {
  return {.capacity = options.capacity,
          .seed = options.seed,
          .flags = options.pager.parking ? uint32_t{MPAGER_HOST_PARKING} : 0,
          .chain = options.chain,
          .page_number = [&trace](PageId page) { return trace.page_numbers[page]; },
          .page_at =
              [&trace](uint64_t time) {
                return time < trace.requests.size() ? trace.requests[time] : kNoPage;
              }};
}

class Replay {
 public:
  Replay(const trace::Trace& trace, const PolicySpec& policy, const ReplayOptions& options)
      : trace_(trace),
        requests_(trace.requests),
        options_(options),
        host_(policy, host_options(trace, options)),
        victims_(std::min<uint64_t>(options.capacity, trace.page_numbers.size())) {
    require_started(host_);
  }

  ReplayResult run() {
    ReplayResult imitated;
    if (options_.pager.parking || options_.pager.prefetch) {
      imitated = replay_as_pager(trace_, host_, options_, time_);
      misses_ = imitated.misses;
    }
    while (time_ < requests_.size() && !host_.failed()) {
      if (host_.is_resident(requests_[time_])) {
        serve_hits();
      } else {
        serve_miss();
      }
    }
    PolicyReport report = host_.report();
    require_working(host_, time_);
    return {.requests = time_ - std::min(time_, options_.warmup),
            .misses = misses_,
            .refits = host_.refits(),
            .report = std::move(report),
            .pager = imitated.pager};
  }

 private:
  mpager_requests next_requests(uint64_t count) const {
    mpager_requests batch = make_requests(requests_.subspan(time_, count), time_);
    batch.next_use = options_.next_uses.empty() ? nullptr : &options_.next_uses[time_];
    return batch;
  }

  void serve_hits() {
    const uint64_t stop = std::min<uint64_t>(requests_.size(), time_ + kLongestBatch);
    uint64_t end = time_ + 1;
    while (end < stop && host_.is_resident(requests_[end])) {
      ++end;
    }
    host_.access(next_requests(end - time_));
    time_ = end;
  }

  void serve_miss() {
    const mpager_requests miss = next_requests(1);
    if (host_.resident() >= host_.capacity()) {
      host_.evict({.size = sizeof(mpager_eviction),
                   .wanted = 1,
                   .room = host_.resident(),
                   .last = requests_[time_ - 1],
                   .incoming = requests_[time_],
                   .time = time_,
                   .request = &miss},
                  victims_.data());
    }
    host_.admit(miss);
    misses_ += time_ >= options_.warmup ? 1 : 0;
    ++time_;
  }

  const trace::Trace& trace_;
  const std::span<const PageId> requests_;
  const ReplayOptions& options_;
  PolicyHost host_;
  std::vector<PageId> victims_;
  uint64_t time_ = 0;
  uint64_t misses_ = 0;
};

}  // namespace

std::vector<uint64_t> find_next_uses(const trace::Trace& trace) {
  std::vector<uint64_t> next_uses(trace.requests.size());
  std::vector<uint64_t> upcoming(trace.page_numbers.size(), MPAGER_NEVER);
  for (size_t time = trace.requests.size(); time-- > 0;) {
    next_uses[time] = std::exchange(upcoming[trace.requests[time]], time);
  }
  return next_uses;
}

void require_started(const PolicyHost& host) {
  if (host.failed()) {
    throw InputError(
        fmt::format("cannot start the policy '{}': {}", host.spec().text, host.failure()));
  }
}

void require_working(const PolicyHost& host, uint64_t time) {
  if (host.failed()) {
    throw Error(fmt::format("the policy '{}' failed at request {}: {}", host.spec().text, time,
                            host.failure()));
  }
}

ReplayResult replay(const trace::Trace& trace, const PolicySpec& policy,
                    const ReplayOptions& options) {
  if (options.capacity == 0) {
    throw InputError("the capacity must be at least one page");
  }
  if (trace.recording && is_live(*policy.policy) && options.chain == nullptr &&
      options.pager == PagerOptions()) {
    return replay_recording(trace, *trace.recording, policy, options);
  }
  ReplayOptions completed = options;
  std::vector<uint64_t> next_uses;
  if ((policy.policy->flags & MPAGER_NEEDS_FUTURE) == 0) {
    completed.next_uses = {};
  } else if (options.pager.parking) {
    throw InputError(fmt::format(
        "the policy '{}' must see every request, so it cannot run with --observe parked",
        policy.text));
  } else if (options.next_uses.empty()) {
    next_uses = find_next_uses(trace);
    completed.next_uses = next_uses;
  }
  return Replay(trace, policy, completed).run();
}

}  // namespace mpager::sim

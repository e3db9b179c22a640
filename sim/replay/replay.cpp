#include "sim/replay/replay.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <numeric>

#include "common/base/error.hpp"
#include "common/system/prefault.hpp"
#include "sim/replay/replay_loops.hpp"

namespace mpager::sim {
namespace {

HostOptions host_options(const TraceView& trace, const ReplayOptions& options) {
  HostOptions host{
      .capacity = options.capacity,
      .seed = options.seed,
      .flags = options.pager.parking ? uint32_t{MPAGER_HOST_PARKING} : 0,
      .chain = options.chain,
      .page_number = [&numbers = trace.page_numbers](PageId page) { return numbers[page]; }};
  if (!trace.future.empty()) {
    host.page_at = [future = trace.future](uint64_t time) {
      return time < future.size() ? future[time] : kNoPage;
    };
  }
  return host;
}

void require_no_objection(const PolicySpec& policy, const std::string& objection) {
  if (!objection.empty()) {
    throw InputError(fmt::format("cannot start the policy '{}': {}", policy.text, objection));
  }
}

void require_capacity(const ReplayOptions& options) {
  if (options.capacity == 0) {
    throw InputError("the capacity must be at least one page");
  }
}

}  // namespace

void ReplayResult::count(uint64_t served, uint64_t warmup, MissCounter& counter) {
  requests = served - std::min(served, warmup);
  timeline = counter.timeline(requests);
  misses = std::accumulate(timeline.misses.begin(), timeline.misses.end(), uint64_t{0});
}

std::unique_ptr<Replay> Replay::start(const TraceView& trace, const PolicySpec& policy,
                                      const ReplayOptions& options) {
  require_capacity(options);
  require_fit(policy, options, trace.has_columns);
  const auto start_kind = options.pager.is_imitated() ? start_pager_replay
                          : trace.has_columns         ? start_weighted_replay
                                                      : start_plain_replay;
  return start_kind(trace, policy, options);
}

Replay::Replay(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options)
    : trace_(trace),
      options_(options),
      host_(policy, host_options(trace, options)),
      misses_(options.warmup) {
  require_started(host_);
}

void Replay::serve(std::span<const PageId> pages, const trace::Columns& columns) {
  victims_.resize(std::min<uint64_t>(options_.capacity, trace_.page_numbers.size()));
  serve_requests(pages, columns);
  require_working(host_, position_);
}

ReplayResult Replay::finish() {
  ReplayResult result;
  complete(result);
  result.count(position_, options_.warmup, misses_);
  result.report = host_.report();
  result.refits = host_.refits();
  require_working(host_, position_);
  return result;
}

void require_fit(const PolicySpec& policy, const ReplayOptions& options, bool has_columns) {
  if (has_columns && options.pager.is_imitated()) {
    throw InputError(
        "the pager knows no sizes, costs or processes, so --observe parked and --prefetch on do "
        "not go with their columns");
  }
  if (options.pager.parking && needs_future(policy)) {
    throw InputError(fmt::format(
        "the policy '{}' must see every request, so it cannot run with --observe parked",
        policy.text));
  }
  const HostOptions with_future{.chain = options.chain,
                                .page_at = [](uint64_t) { return kNoPage; }};
  require_no_objection(policy, why_unfit(*policy.policy, with_future));
}

bool needs_future(const PolicySpec& policy) {
  return (policy.policy->flags & MPAGER_NEEDS_FUTURE) != 0;
}

std::vector<uint64_t> find_next_uses(const trace::Trace& trace) {
  std::vector<uint64_t> next_uses;
  next_uses.reserve(trace.requests.size());
  prefault(next_uses.data(), trace.requests.size());
  next_uses.resize(trace.requests.size());
  std::vector<uint64_t> upcoming(trace.page_numbers.size(), MPAGER_NEVER);
  for (size_t time = trace.requests.size(); time-- > 0;) {
    next_uses[time] = std::exchange(upcoming[trace.requests[time]], time);
  }
  return next_uses;
}

void require_started(const PolicyHost& host) { require_no_objection(host.spec(), host.failure()); }

void require_working(const PolicyHost& host, uint64_t time) {
  if (host.failed()) {
    throw Error(fmt::format("the policy '{}' failed at request {}: {}", host.spec().text, time,
                            host.failure()));
  }
}

ReplayResult replay(const trace::Trace& trace, const PolicySpec& policy,
                    const ReplayOptions& options) {
  require_capacity(options);
  if (trace.recording && is_live(*policy.policy) && options.chain == nullptr &&
      options.pager == PagerOptions()) {
    return replay_recording(trace, *trace.recording, policy, options);
  }
  ReplayOptions completed = options;
  std::vector<uint64_t> next_uses;
  if (!needs_future(policy)) {
    completed.next_uses = {};
  } else if (options.next_uses.empty()) {
    next_uses = find_next_uses(trace);
    completed.next_uses = next_uses;
  }
  const std::unique_ptr<Replay> started = Replay::start(
      {trace.page_numbers, !trace.columns.empty(), trace.requests}, policy, completed);
  started->serve(trace.requests, trace.columns);
  return started->finish();
}

}  // namespace mpager::sim

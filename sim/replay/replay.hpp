#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "common/chain/chain.hpp"
#include "common/policy/policy_host.hpp"
#include "common/trace/trace.hpp"
#include "sim/replay/pager_options.hpp"
#include "sim/replay/timeline.hpp"

namespace mpager::sim {

struct ReplayOptions {
  uint64_t capacity = 0;  // in pages, or in the unit of the trace's sizes if it has any
  uint64_t warmup = 0;    // requests that are served but not counted
  uint64_t seed = 0;
  const mpager_chain* chain = nullptr;  // if given, the trace's pages must be its states
  // From find_next_uses, to share among replays. One that needs it and lacks it finds its own.
  std::span<const uint64_t> next_uses;
  PagerOptions pager;
};

// The sum of a column over the requests that were counted, and over the misses among them.
struct Totals {
  double requested = 0;
  double missed = 0;
};

struct ReplayResult {
  uint64_t requests = 0;
  uint64_t misses = 0;
  // For a recording: the misses that were not a page's first touch.
  std::optional<uint64_t> hard_faults;
  uint64_t refits = 0;
  PolicyReport report;
  PagerCounts pager;
  Timeline timeline;
  Totals sizes;
  Totals costs;

  // Fills in `requests`, `misses` and `timeline`.
  void count(uint64_t served, uint64_t warmup, MissCounter& counter);
};

// What a replay knows of its trace beyond the requests at hand. It must outlive the replay.
struct TraceView {
  const std::vector<uint64_t>& page_numbers;  // may grow between calls of serve
  bool has_columns = false;
  std::span<const PageId> future;  // all requests, for the policies that need them
};

// Serves a trace from an empty cache, piece by piece. Where it is cut changes nothing.
class Replay {
 public:
  // Throws InputError if the policy cannot start.
  static std::unique_ptr<Replay> start(const TraceView& trace, const PolicySpec& policy,
                                       const ReplayOptions& options);
  virtual ~Replay() = default;

  // These two throw Error if the policy fails.
  void serve(std::span<const PageId> pages, const trace::Columns& columns = {});
  ReplayResult finish();

  bool is_resident(PageId page) const { return host_.is_resident(page); }

 protected:
  Replay(const TraceView& trace, const PolicySpec& policy, const ReplayOptions& options);

  // Stops early if the policy fails.
  virtual void serve_requests(std::span<const PageId> pages, const trace::Columns& columns) = 0;
  // Adds what only this kind of replay counts.
  virtual void complete(ReplayResult& result) = 0;

  const uint64_t* next_use_at(uint64_t position) const {
    return options_.next_uses.empty() ? nullptr : &options_.next_uses[position];
  }
  // `miss` is the request that the room is for, if any.
  std::span<const PageId> evict(uint32_t wanted, PageId last, uint64_t time,
                                const mpager_requests* miss) {
    return {victims_.data(), host_.evict({.size = sizeof(mpager_eviction),
                                          .wanted = wanted,
                                          .room = host_.resident(),
                                          .last = last,
                                          .incoming = miss != nullptr ? miss->pages[0] : kNoPage,
                                          .time = time,
                                          .request = miss},
                                         victims_.data())};
  }

  const TraceView trace_;
  const ReplayOptions options_;
  PolicyHost host_;
  MissCounter misses_;
  uint64_t position_ = 0;  // in the trace

 private:
  std::vector<PageId> victims_;
};

inline mpager_chain abi_view_of(const chain::Chain& chain) {
  return {sizeof(mpager_chain), chain.states, chain.transitions.data()};
}

// Throws InputError if no replay with these options can run the policy.
void require_fit(const PolicySpec& policy, const ReplayOptions& options, bool has_columns);

bool needs_future(const PolicySpec& policy);

// For each request, the position of the next one for the same page, or MPAGER_NEVER.
std::vector<uint64_t> find_next_uses(const trace::Trace& trace);

// For the replay loops. They throw what replay says.
void require_started(const PolicyHost& host);
void require_working(const PolicyHost& host, uint64_t time);

// Serves a whole trace. Throws InputError if the policy cannot start, and Error if it fails later.
ReplayResult replay(const trace::Trace& trace, const PolicySpec& policy,
                    const ReplayOptions& options);

}  // namespace mpager::sim

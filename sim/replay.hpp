#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "common/engine/policy_host.hpp"
#include "common/trace/trace.hpp"
#include "sim/pager_options.hpp"

namespace mpager::sim {

struct ReplayOptions {
  uint64_t capacity = 0;
  uint64_t warmup = 0;  // requests that are served but not counted
  uint64_t seed = 0;
  const mpager_chain* chain = nullptr;  // if given, the trace's pages must be its states
  // From find_next_uses, to share among replays. One that needs it and lacks it finds its own.
  std::span<const uint64_t> next_uses;
  PagerOptions pager;
};

struct ReplayResult {
  uint64_t requests = 0;
  uint64_t misses = 0;
  // For a recording: the misses that were not a page's first touch.
  std::optional<uint64_t> hard_faults;
  uint64_t refits = 0;
  PolicyReport report;
  PagerCounts pager;
};

// For each request, the position of the next one for the same page, or MPAGER_NEVER.
std::vector<uint64_t> find_next_uses(const trace::Trace& trace);

// For the replay loops. They throw what replay says.
void require_started(const PolicyHost& host);
void require_working(const PolicyHost& host, uint64_t time);

// Serves the trace from an empty cache. Throws InputError if the policy cannot start, and Error if
// it fails later.
ReplayResult replay(const trace::Trace& trace, const PolicySpec& policy,
                    const ReplayOptions& options);

}  // namespace mpager::sim

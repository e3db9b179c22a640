// The loops that Replay::start and replay choose among.
#pragma once

#include "sim/replay/replay.hpp"

namespace mpager::sim {

// Pages of one size, and nothing else.
std::unique_ptr<Replay> start_plain_replay(const TraceView& trace, const PolicySpec& policy,
                                           const ReplayOptions& options);

// Requests with sizes, costs or processes.
std::unique_ptr<Replay> start_weighted_replay(const TraceView& trace, const PolicySpec& policy,
                                              const ReplayOptions& options);

// For options that imitate the pager: parking, prefetch or both.
std::unique_ptr<Replay> start_pager_replay(const TraceView& trace, const PolicySpec& policy,
                                           const ReplayOptions& options);

// Drives a live policy as the pager that made the recording drove its own.
ReplayResult replay_recording(const trace::Trace& trace, const trace::Recording& recording,
                              const PolicySpec& policy, const ReplayOptions& options);

}  // namespace mpager::sim

#pragma once

#include "sim/replay.hpp"

namespace mpager::sim {

// Runs a live policy over a recording as the pager's engine would: it sees parking and removals,
// and chooses its victims ahead. The capacity stands for the run's first budget, and later budgets
// are scaled to match.
ReplayResult replay_recording(const trace::Trace& trace, const trace::Recording& recording,
                              const PolicySpec& policy, const ReplayOptions& options);

}  // namespace mpager::sim

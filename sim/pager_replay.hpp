#pragma once

#include <cstdint>

#include "common/engine/policy_host.hpp"
#include "common/trace/trace.hpp"
#include "sim/replay.hpp"

namespace mpager::sim {

// The replay for options that imitate the pager: parking, prefetch or both. It stops early if the
// policy fails, after `served` requests, and fills in the counts alone.
ReplayResult replay_as_pager(const trace::Trace& trace, PolicyHost& host,
                             const ReplayOptions& options, uint64_t& served);

}  // namespace mpager::sim

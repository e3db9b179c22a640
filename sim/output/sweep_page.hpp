#pragma once

#include "common/report/page.hpp"
#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// The sweep must have had `summarizes_traces` set.
report::Page page_of_sweep(const Sweep& sweep, const SweepResult& result);

}  // namespace mpager::sim

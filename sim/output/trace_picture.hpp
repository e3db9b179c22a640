#pragma once

#include "common/report/page.hpp"
#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// Which pages were requested when.
report::Figure picture_of(const TraceSummary& trace);

}  // namespace mpager::sim

#pragma once

#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// Adjacent cells of one trace, whose cells are numbered by policy and then by capacity.
struct TraceShare {
  const std::string& path;
  size_t first;
  size_t end;
};

// Decodes the trace once. The result is empty if the sweep is cancelled meanwhile.
SweepResult sweep_trace(const Sweep& sweep, const TraceShare& share, SweepProgress& progress);

}  // namespace mpager::sim

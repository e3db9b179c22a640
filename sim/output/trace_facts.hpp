// What `mpager trace` reports. Each reads the rest of the trace.
#pragma once

#include <cstdint>
#include <vector>

#include "common/trace/trace_reader.hpp"
#include "sim/output/table.hpp"

namespace mpager::sim {

// The row borrows text from the reader.
Row describe_trace(trace::TraceReader& reader);

// The misses of LRU and of Belady's MIN at `points` evenly spaced capacities up to the number of
// distinct pages, or at every one if that is fewer or `points` is 0.
std::vector<Row> tabulate_curves(trace::TraceReader& reader, uint64_t warmup, uint64_t points);

}  // namespace mpager::sim

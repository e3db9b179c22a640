#pragma once

#include <span>
#include <string>

#include "sim/output/table.hpp"
#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// The columns depend on the sweep's options alone, so that all its shards agree on them.
Row row_of(const Sweep& sweep, const Cell& cell);

std::string sweep_as_text(const Sweep& sweep, std::span<const Cell> cells);
// Only the first shard has a header.
std::string sweep_as_csv(const Sweep& sweep, std::span<const Cell> cells);

}  // namespace mpager::sim

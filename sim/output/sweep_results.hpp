#pragma once

#include <span>
#include <string>

#include "sim/sweep/sweep.hpp"

namespace mpager::sim {

// The columns depend on the sweep's options alone, so that all its shards agree on them.
std::string format_table(const Sweep& sweep, std::span<const Cell> cells);
// Only the first shard has a header.
std::string format_csv(const Sweep& sweep, std::span<const Cell> cells);
std::string format_json(const Sweep& sweep, std::span<const Cell> cells);

}  // namespace mpager::sim

#pragma once

#include <span>
#include <string>

#include "sim/sweep.hpp"

namespace mpager::sim {

std::string format_table(std::span<const Cell> cells);
std::string format_csv(std::span<const Cell> cells);
std::string format_json(std::span<const Cell> cells);

}  // namespace mpager::sim

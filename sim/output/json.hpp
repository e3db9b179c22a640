// The documents that --json prints. They share a file because the library is slow to compile.
#pragma once

#include <span>
#include <string>

#include "common/policy/registry.hpp"
#include "sim/output/table.hpp"

namespace mpager::sim {

struct Cell;
struct Evaluations;
struct Sweep;

std::string json_object(const Row& row);
std::string json_array(const std::vector<Row>& rows);

std::string sweep_as_json(const Sweep& sweep, std::span<const Cell> cells);
std::string evaluations_as_json(const Evaluations& all);
std::string policies_as_json(std::span<const PolicyHandle> policies);

}  // namespace mpager::sim

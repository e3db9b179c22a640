// What `mpager list` prints.
#pragma once

#include <span>
#include <string>

#include "userspace/control/view/run_summary.hpp"

namespace mpager {

std::string list_as_table(std::span<const RunSummary> runs);
std::string list_as_json(std::span<const RunSummary> runs);

}  // namespace mpager

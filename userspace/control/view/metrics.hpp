#pragma once

#include <span>
#include <string>

#include "userspace/control/view/run_summary.hpp"

namespace mpager {

// In version 0.0.4 of Prometheus's text format.
std::string format_metrics(std::span<const RunSummary> runs);

}  // namespace mpager

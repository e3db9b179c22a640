#pragma once

#include <string>

#include "common/trace/trace.hpp"

namespace mpager::testing {

// A trace of the reference data, by its name in reference_misses.tsv.
trace::Trace read_reference_trace(const std::string& name);

}  // namespace mpager::testing

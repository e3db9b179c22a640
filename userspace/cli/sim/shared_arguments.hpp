// The options that several of the simulator's commands take.
#pragma once

#include <memory>

#include "common/policy/policy_spec.hpp"
#include "common/trace/trace_reader.hpp"
#include "userspace/cli/arguments.hpp"

namespace mpager::cli {

void declare_policies(Arguments& arguments, std::vector<std::string>& specs);
std::vector<PolicySpec> parse_policies(const std::vector<std::string>& specs);

void declare_reading(Arguments& arguments, trace::ReadOptions& options);

// Prints the reader's warnings.
std::unique_ptr<trace::TraceReader> open_trace(const std::string& path,
                                               const trace::ReadOptions& options);

}  // namespace mpager::cli

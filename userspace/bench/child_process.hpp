// A process for each measurement starts all from the same state, and lets one crash or hang alone.
#pragma once

#include <span>

#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

inline constexpr const char* kChildOption = "--as-reader";
inline constexpr const char* kServerOption = "--reader-store";
inline constexpr int kUnavailableStatus = 77;

// Runs `mpager bench --as-reader MILLISECONDS` with more options, under `mpager run` if that has
// any. Its output must fill `result` exactly. Throws Unavailable or Error, with the child's reason.
void run_child(const std::vector<std::string>& run_options,
               const std::vector<std::string>& bench_options, const Settings& settings,
               std::span<std::byte> result);

// Throws Unavailable if `mpager run` cannot work here.
void check_run_works();

}  // namespace mpager::bench

#pragma once

#include "userspace/bench/workload/random_workload.hpp"

namespace mpager::bench {

// Throws Unavailable if `mpager run` cannot work here.
void check_run_works();

std::vector<std::string> run_options_for(const Workload& workload);

// For a process that is under `mpager run` with those options.
Measurement measure_under_run(const Workload& workload, const Settings& settings);

}  // namespace mpager::bench

#pragma once

#include "userspace/bench/workload/random_workload.hpp"

namespace mpager::bench {

// `modes` are the mpager_fault_mode bits to accept.
Measurement measure_region(uint32_t modes, const Workload& workload, const Settings& settings);
// Whole passes over the working set as a file, with O_DIRECT.
Measurement measure_sequential_region(uint32_t modes, const Settings& settings);
// The RAM that a region of 1 TiB takes before it is touched, then some first touches of it.
Measurement measure_untouched_region(uint32_t modes, const Settings& settings);

}  // namespace mpager::bench

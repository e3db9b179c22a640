// Each makes one measurement in this process, and throws if a page was read wrongly.
#pragma once

#include "userspace/bench/workload/random_workload.hpp"

namespace mpager::bench {

// The baselines, none of which uses mpager.
Measurement measure_kernel_minor(const Settings& settings);
Measurement measure_kernel_file(const Settings& settings);
Measurement measure_textbook(const Settings& settings);
Measurement measure_textbook_pinned(const Settings& settings);
// O_DIRECT reads: of random pages with `depth` in flight, and of the whole file in 1 MiB blocks.
Measurement measure_uring(unsigned depth, const Settings& settings);
Measurement measure_sequential_read(const Settings& settings);
// GETs of random pages from the server: blocking ones, and those of redis-benchmark with 16 in
// flight on each connection. That program checks no contents.
Measurement measure_get(const Settings& settings);
Measurement measure_pipelined_gets(unsigned connections, const Settings& settings);

// `modes` are the mpager_fault_mode bits to accept.
Measurement measure_region(uint32_t modes, const Workload& workload, const Settings& settings);
// Whole passes over the working set as a file, with O_DIRECT.
Measurement measure_sequential_region(uint32_t modes, const Settings& settings);
// The RAM that a region of 1 TiB takes before it is touched, then some first touches of it.
Measurement measure_untouched_region(uint32_t modes, const Settings& settings);

// For a process that is under `mpager run`, with the workload's budget.
Measurement measure_under_run(const Workload& workload, const Settings& settings);

}  // namespace mpager::bench

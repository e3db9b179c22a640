// What mpager is measured against. None of it uses mpager.
#pragma once

#include "userspace/bench/workload/measurement.hpp"

namespace mpager::bench {

Measurement measure_kernel_minor(const Settings& settings);
Measurement measure_kernel_file(const Settings& settings);

Measurement measure_textbook(const Settings& settings);
Measurement measure_textbook_pinned(const Settings& settings);

// O_DIRECT reads: of random pages with `depth` in flight, and of the whole file in 1 MiB blocks.
Measurement measure_uring(unsigned depth, const Settings& settings);
Measurement measure_sequential_read(const Settings& settings);

}  // namespace mpager::bench

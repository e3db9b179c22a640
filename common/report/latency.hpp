#pragma once

#include <span>
#include <string>
#include <vector>

#include "common/report/page.hpp"

namespace mpager::report {

struct Latencies {
  std::string name;
  std::vector<Point> buckets;  // nanoseconds, in order, and how many samples took that long
};

// Adds the distributions and their tails, unless there are no samples. `samples` is a plural noun.
void add_latency_figures(std::span<const Latencies> all, const std::string& samples,
                         Section& section);

}  // namespace mpager::report

#pragma once

#include "userspace/bench/suite.hpp"

namespace mpager::bench {

void print_json(const std::vector<Result>& results, bool with_histograms);
// One for each group, and a breakdown of the faults that mpager served.
void print_tables(const std::vector<Result>& results);
// The results come in pairs: without a disturbance, then with it.
void print_disturbance(const std::vector<Result>& results);

}  // namespace mpager::bench

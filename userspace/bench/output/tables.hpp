#pragma once

#include "common/report/page.hpp"
#include "userspace/bench/suite.hpp"

namespace mpager::bench {

void print_json(const std::vector<Result>& results, bool with_histograms);
// One for each group, and a breakdown of the faults that mpager served.
void print_tables(const std::vector<Result>& results);
// The results come in pairs: without a disturbance, then with it.
void print_disturbance(const std::vector<Result>& results);
// The same columns for a web page, for the rows of one group. The first table's second column is
// the group's main figure.
std::vector<report::Table> page_tables(View view, const std::vector<const Result*>& rows);

}  // namespace mpager::bench

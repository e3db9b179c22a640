#pragma once

#include "common/report/page.hpp"
#include "userspace/bench/suite.hpp"

namespace mpager::bench {

void print_json(const Report& report, bool with_histograms);
// One for each group, and a breakdown of the faults that mpager served.
void print_tables(const Report& report);
// A section for each group.
report::Page page_of(const Report& measured);

// The same columns as in the text, for one group. The first table's second column is its main
// figure.
std::vector<report::Table> page_tables(const Rows& rows);

}  // namespace mpager::bench

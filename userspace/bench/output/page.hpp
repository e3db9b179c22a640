#pragma once

#include "common/report/page.hpp"
#include "userspace/bench/suite.hpp"

namespace mpager::bench {

// A section for each group of scenarios.
report::Page page_of(const Report& measured);

}  // namespace mpager::bench

#pragma once

#include <span>
#include <string>

#include "common/report/page.hpp"

namespace mpager {

// From files that `run --stats` or `ctl status --json` wrote; "-" is standard input. Several runs
// are compared too. Throws InputError.
report::Page page_of_runs(std::span<const std::string> paths);

}  // namespace mpager

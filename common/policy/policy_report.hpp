#pragma once

#include <string>
#include <utility>
#include <variant>
#include <vector>

namespace mpager {

// What a policy's report hook adds to the statistics.
using PolicyReport = std::vector<std::pair<std::string, std::variant<std::string, double>>>;

}  // namespace mpager

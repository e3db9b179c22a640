// The options whose values are divided by commas. All throw InputError.
#pragma once

#include <string>
#include <vector>

#include "common/policy/policy_spec.hpp"

namespace mpager::cli {

// Spaces may follow a comma.
std::vector<std::string> items_of(const std::vector<std::string>& lists);

std::vector<PolicySpec> parse_policies(const std::vector<std::string>& lists);

}  // namespace mpager::cli

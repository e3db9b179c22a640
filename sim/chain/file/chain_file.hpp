#pragma once

#include <functional>
#include <string>

#include "common/chain/chain.hpp"

namespace mpager::sim {

using Warn = std::function<void(const std::string&)>;

// Reads JSON with the matrix under "P", or a CSV matrix, of at most chain::kMaxStates states; "-"
// is standard input. Rows that miss a sum of 1 by rounding alone are rescaled, with a warning if
// that shows. Throws InputError.
chain::Chain read_chain_file(const std::string& path, const Warn& warn = {});

}  // namespace mpager::sim
